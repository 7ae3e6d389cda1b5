"""Apart from the store, so that declaring the options loads none of it."""

DEFAULT_DIR = ".dynamic_tcp"
DEFAULT_KEEP = 1000
