"""The values that the store keeps beside the runs, as JSON documents called notes.

`Store.json_note` gives a note as a dict, and the code here converts between such dicts and typed
values, mostly through `read_as`. A note may come from a CI cache, so it is not trusted: one that
cannot be read counts as missing. Read `Note` in `../database.py` first, which lists all notes.

- `dependence.py` holds what is known of how tests depend on each other.
- `impact.py` holds the state of the test impact analysis.
- `last_run.py` holds what `dynamic-tcp why` needs to explain the last run.
"""
