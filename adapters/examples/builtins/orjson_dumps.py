# orjson 3.13.0 reads freed memory if `default` clears a list that is being encoded.
# Likely cause: it takes the list's length and its items once, and holds no reference to an item.
# Run it with PYTHONMALLOC=debug.
import orjson

items = [object(), object()]
orjson.dumps(items, default=lambda _: items.clear())
