# In pydantic-core 2.50.5, a cycle through an ArgsKwargs is never collected. Some does the same.
# Likely cause: those two classes have no __traverse__.
import gc
import weakref
from pydantic_core import ArgsKwargs

class Owner:
    pass

owner = Owner()
owner.arguments = ArgsKwargs((owner,))
watch = weakref.ref(owner)
del owner
gc.collect()
assert watch() is None, "it is still alive"
