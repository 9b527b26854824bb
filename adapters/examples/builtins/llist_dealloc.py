# llist 0.7.1 crashes if an element's finalizer collects while its list is being freed. Its sllist and its nodes do the same.
# Run it with PYTHONMALLOC=debug.
import gc
from llist import dllist

class Dying:
    def __del__(self):
        gc.collect()

dllist([Dying()])
