# BTrees 6.5 leaks both operands of each |, & and -.
import sys
from BTrees.OOBTree import OOBTree

tree = OOBTree()
for _ in range(1000):
    tree | tree
assert sys.getrefcount(tree) < 100, sys.getrefcount(tree)
