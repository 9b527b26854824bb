# cytoolz 1.2.0 writes past the end of the empty tuple, which all code shares, if partition_all is given a size of 0.
# Cause: __next__ stores each item before it compares their count with the size.
import cytoolz

next(cytoolz.partition_all(0, range(100000)))
