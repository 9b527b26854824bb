# ujson 6.1.0 encodes a freed value if the __str__ of its key clears the dict.
# Cause: Dict_iterNext only borrows the value from PyDict_Next, and then converts the key.
# Run it with PYTHONMALLOC=debug.
import ujson

class Key:
    def __str__(self):
        entries.clear()
        return "key"

entries = {Key(): [object]}
ujson.dumps(entries)
