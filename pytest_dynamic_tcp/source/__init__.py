"""The project's own code: which of it has changed.

It may import `history`. It imports neither pytest nor numpy.
"""
