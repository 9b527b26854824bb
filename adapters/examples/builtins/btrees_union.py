# BTrees 6.5 leaks
import sys
from BTrees.OOBTree import OOBTree

tree = OOBTree()
before = sys.getallocatedblocks()
for _ in range(1000):
    try:
        tree | 0
    except TypeError:
        pass
assert sys.getallocatedblocks() - before < 500, sys.getallocatedblocks() - before
