# In orjson 3.13.0, a cycle through a Fragment is never collected.
# Likely cause: a Fragment takes any object, and its type has no tp_traverse.
import gc
import weakref
import orjson

class Text(str):
    pass

text = Text("1")
text.fragment = orjson.Fragment(text)
watch = weakref.ref(text)
del text
gc.collect()
assert watch() is None, "it is still alive"
