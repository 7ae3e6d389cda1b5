"""What a run is, and where runs are kept: the store, the journals and their locks.

It may import only `nodeids` and `wording`, and needs no numpy.
"""
