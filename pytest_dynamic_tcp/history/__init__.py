"""What a run is, and where runs are kept.

`store.py` is the SQLite file, and `folder.py` the folder around it, with its journals and
`locks.py`. Beside the runs, the store holds `footprints/`, and `notes/` that can be made anew.
"""

# They stand here for those who do not load the store: the options, and a check.
DEFAULT_DIR = ".dynamic_tcp"
DEFAULT_KEEP = 1000
STORE_FILE = "history.sqlite3"
