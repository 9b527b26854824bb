# pyahocorasick 2.3.1 leaks an Automaton each time that load() fails.
# Cause: module_automaton_load does not release it when automaton_load_impl returns false.
import sys
import ahocorasick

before = sys.getallocatedblocks()
for _ in range(1000):
    try:
        ahocorasick.load("no such file", bytes)
    except OSError:
        pass
assert sys.getallocatedblocks() - before < 500, sys.getallocatedblocks() - before
