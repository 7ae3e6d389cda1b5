"""A run under pytest-xdist: the controller, its scheduler, and the workers.

It is loaded only for such a run. It may import all of the plugin but the entry.
"""
