# pyrsistent 0.20.0 leaks all that a vector has taken from an iterator, if that then raises.
# Cause: PVector_extend returns on the error without releasing newVec.
import sys
from pyrsistent import pvector

item = object()

def failing():
    yield item
    raise KeyError

for _ in range(1000):
    try:
        pvector(failing())
    except KeyError:
        pass
assert sys.getrefcount(item) < 100, sys.getrefcount(item)
