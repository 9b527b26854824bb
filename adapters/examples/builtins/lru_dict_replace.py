# lru-dict 1.4.1 uses a freed value if its finalizer looks at the LRU while a store replaces it.
# Cause: lru_ass_sub releases node->value before it puts the new value there.
# Run it with PYTHONMALLOC=debug.
from lru import LRU

class Dying:
    def __del__(self):
        cache.popitem()

cache = LRU(1)
cache["key"] = Dying()
cache["key"] = 0
cache.clear()
