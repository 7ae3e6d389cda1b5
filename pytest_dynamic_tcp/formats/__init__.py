"""Reads test histories from CSV tables and JUnit XML reports, and writes them as CSV.

Paths of files, folders and zips come in. `History` values go out, or an `InputError` that names
the file, the line and the cause. Read `reading.py` first: it unpacks each file (`sources.py`),
decodes it (`text.py`), and passes the text to `csv/` or `junit/`.

The package may import `store`, and libraries that a test run never loads. The names below are kept
apart from the readers, so that `--help` does not load those libraries either.
"""

CSV = "csv"
ABB = "abb"
WESTERMO = "westermo"
JUNIT = "junit"
FORMATS = (CSV, ABB, WESTERMO, JUNIT)
"""The values that `--format` accepts."""

COLUMNS = ("run", "test", "verdict", "duration")
"""The columns of the `csv` format, in the order in which they are exported."""
