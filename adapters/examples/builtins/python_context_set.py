# CPython 3.11 uses a freed table if a collection inside ContextVar.set runs a finalizer that sets a variable.
# Run it with PYTHONMALLOC=debug.
import gc
from contextvars import ContextVar

first, second = ContextVar("first"), ContextVar("second")

class Dying:
    def __del__(self):
        first.set([])

second.set(0)
for allocations in range(1, 9):
    gc.collect()
    litter = Dying()
    litter.itself = litter
    del litter
    gc.set_threshold(gc.get_count()[0] + allocations)
    first.set([])
