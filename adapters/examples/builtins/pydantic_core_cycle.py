# In pydantic-core 2.50.5, a cycle through a Some is never collected. Many cycles through an ArgsKwargs stay too.
# Likely cause: the collector is not shown the value.
import gc
import weakref
from pydantic_core import Some

class Owner:
    pass

owner = Owner()
owner.some = Some(owner)
watch = weakref.ref(owner)
del owner
gc.collect()
assert watch() is None, "it is still alive"
