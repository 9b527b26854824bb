# CPython 3.15.1 crashes if a value's finalizer calls popitem() while an OrderedDict is being cleared.
# Likely cause: clear() empties the dict before it frees its list of nodes, so popitem() meets a node with no entry.
from collections import OrderedDict

class Dying:
    def __del__(self):
        entries.popitem()

entries = OrderedDict(key=Dying())
entries.clear()
