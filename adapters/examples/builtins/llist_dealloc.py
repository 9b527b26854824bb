# llist 0.7.1 crashes if an element's finalizer collects while its list is being freed. Its sllist and its nodes do the same.
# Cause: dllist_dealloc clears the list while the collector still tracks it, so the collection frees it a second time.
# Run it with PYTHONMALLOC=debug.
import gc
from llist import dllist

class Dying:
    def __del__(self):
        gc.collect()

dllist([Dying()])
