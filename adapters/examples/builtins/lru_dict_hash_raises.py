# lru-dict 1.4.1 leaves a freed node in its list if a key's __hash__ raises once, as a key that is there is stored again.
# Cause: lru_ass_sub clears any error of its lookup, and so takes the key for a new one. The old node is freed and stays linked.
# Run it with PYTHONMALLOC=debug.
from lru import LRU

errors = []

class Key:
    def __hash__(self):
        if errors:
            raise errors.pop()
        return 1

cache, key = LRU(5), Key()
cache[key] = 0
errors.append(MemoryError())
cache[key] = 1
cache.keys()
