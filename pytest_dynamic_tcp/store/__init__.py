"""The history: what a test run is, and how runs are kept on disk.

Runs come in from the plugin's recorder, from imported files and from other stores. They go out as
`Run` values, to the ranking and to the commands. Read `run.py` first.

- `folder.py` opens the history folder, and gives access to the `Store` of `database.py`.
- `schema.py` has the tables of the SQLite file, and the encoding of a run.
- `journal.py` keeps a run in progress safe from a crash, and `locks.py` keeps processes apart.
- `keys.py` turns node ids into the names under which tests are stored.
- `merging.py` adds the runs of other stores, and `orders.py` finds an order to replay.
- `measurement.py` holds the times that a run has measured.
- `footprints/` and `notes/` hold what is stored beside the runs.
- `untrusted.py` checks stored JSON against the types that it is read as.

docs/reference/store.md describes the format and its guarantees.
"""

# These are defined here so that the options and a verification run need not import the store.
DEFAULT_DIR = ".dynamic_tcp"
DEFAULT_KEEP = 1000
STORE_FILE = "history.sqlite3"
