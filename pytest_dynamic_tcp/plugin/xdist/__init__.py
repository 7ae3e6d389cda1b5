"""A run under pytest-xdist: the controller, its scheduler, and the workers.

Its modules are loaded only for such a run. They may import all of the plugin but the entry.
"""

KEY = "dynamic_tcp"
"""Our key in xdist's `workerinput`, for a `Brief`, and in `workeroutput`, for the notices."""
