# In lru-dict 1.4.1, a cycle through an LRU is never collected.
# Cause: neither an LRU nor its nodes have tp_traverse.
import gc
import weakref
from lru import LRU

class Owner:
    pass

owner = Owner()
owner.cache = LRU(1)
owner.cache["owner"] = owner
watch = weakref.ref(owner)
del owner
gc.collect()
assert watch() is None, "it is still alive"
