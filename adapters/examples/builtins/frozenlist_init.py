# frozenlist 1.8.0 uses a freed list if an element's finalizer reads the FrozenList while __init__ replaces its elements.
# Likely cause: the code that Cython writes for `self._items = items` releases the old list before it stores the new one.
# Run it with PYTHONMALLOC=debug.
from frozenlist import FrozenList

class Dying:
    def __del__(self):
        reversed(items)

items = FrozenList([0, Dying()])
items.__init__([])
