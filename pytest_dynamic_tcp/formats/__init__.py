"""Readers and writers of the files that histories come in. `reading.py` is the way in.

What all formats share stands here: archives, encodings, cells, times and limits. It may import
`history`, and libraries that never load in a test run.
"""


# What `--format` accepts. Kept apart from the readers, so that `--help` loads no pandas.

CSV = "csv"
ABB = "abb"
WESTERMO = "westermo"
JUNIT = "junit"
FORMATS = (CSV, ABB, WESTERMO, JUNIT)

COLUMNS = ("run", "test", "verdict", "duration")
"""Those of the format CSV."""
