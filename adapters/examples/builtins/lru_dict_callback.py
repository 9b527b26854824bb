# lru-dict 1.4.1 leaks the callback of an LRU whose size is refused.
# Cause: LRU_init takes the callback before it checks the size, and LRU_dealloc releases it only if there is a dict.
import sys
from lru import LRU

callback = lambda key, value: None
for _ in range(1000):
    try:
        LRU(0, callback)
    except ValueError:
        pass
assert sys.getrefcount(callback) < 100, sys.getrefcount(callback)
