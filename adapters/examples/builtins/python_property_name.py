# In CPython 3.15.1, a cycle through the __name__ of a property is never collected.
# Cause: property_clear clears only the doc, so nothing breaks the cycle.
import gc

for _ in range(1000):
    one = property()
    one.__name__ = one
del one
gc.collect()
left = sum(type(one) is property and one.fget is None for one in gc.get_objects())
assert left < 100, f"{left} are left"
