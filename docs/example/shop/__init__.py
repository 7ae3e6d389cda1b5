"""A tiny shop.

Its features share three helpers, so one fault in a helper fails tests in several files.
"""
