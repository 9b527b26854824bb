# In cbor2 6.3.0, a cycle through a CBORTag is never collected. Its frozendict does the same.
# Likely cause: the collector is not shown the value.
import gc
import weakref
from cbor2 import CBORTag

class Owner:
    pass

owner = Owner()
owner.tag = CBORTag(0, owner)
watch = weakref.ref(owner)
del owner
gc.collect()
assert watch() is None, "it is still alive"
