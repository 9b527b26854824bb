# llist 0.7.1 reads a freed node if an element's __repr__ clears its list. Run it with PYTHONMALLOC=debug.
from llist import sllist

class Clearing:
    def __repr__(self):
        items.clear()
        return "cleared"

items = sllist([Clearing()])
repr(items)
