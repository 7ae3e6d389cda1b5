"""How much input is read. A file past a limit is refused before it is parsed."""

from __future__ import annotations

MOST_BYTES = 2**30
"""Of one file, or of all that is read from one zip, once unpacked. About 15 million verdicts."""

MOST_ZIP_MEMBERS = 100_000

# Bytes alone do not bound memory: a line break is one byte, and becomes a row as wide as the
# header.
MOST_LINES = 25_000_000
MOST_COLUMNS = 1000
MOST_CELLS = 250_000_000
MOST_XML_TAGS = 10_000_000

LAST_HEADER_LINE = 50
