"""What `--format` accepts. Kept apart from the readers, so that `--help` loads no pandas."""

CSV = "csv"
ABB = "abb"
WESTERMO = "westermo"
JUNIT = "junit"
FORMATS = (CSV, ABB, WESTERMO, JUNIT)

COLUMNS = ("run", "test", "verdict", "duration")
"""Those of the format CSV."""
