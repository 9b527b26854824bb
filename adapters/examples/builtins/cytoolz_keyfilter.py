# cytoolz 1.2.0 puts a freed value into its result if the predicate of keyfilter clears the dict.
# Cause: keyfilter only borrows the key and the value while it calls the predicate.
# Run it with PYTHONMALLOC=debug.
import cytoolz

entries = {"key": object()}
print(cytoolz.keyfilter(lambda key: entries.clear() or True, entries))
