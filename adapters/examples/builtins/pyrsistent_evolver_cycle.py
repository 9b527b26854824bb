# In pyrsistent 0.20.0, an evolver that holds itself is never collected.
# Cause: no type in that cycle has a tp_clear to break it.
import gc
from pyrsistent import pvector

for _ in range(1000):
    evolver = pvector([0]).evolver()
    evolver[0] = evolver
gc.collect()
left = sum(type(one) is type(evolver) for one in gc.get_objects())
assert left < 100, f"{left} are left"
