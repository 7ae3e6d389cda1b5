"""From chances to the next test: the engine, blocks, the schedulers, and dealing to many workers.

It does no I/O, and knows a test only as a number. It may import `history` for `Verdict`. Only the
schedulers and the metrics use numpy.
"""
