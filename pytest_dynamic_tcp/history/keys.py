"""Keys: the names under which tests are stored. A key is the node id, unless that cannot serve."""

from __future__ import annotations

import hashlib

from ..nodeids import file_of, has_file, with_file

LONGEST_KEY = 500
_DIGEST_LENGTH = 16


def storable(name: str) -> str:
    """The key for a name from any source. A key is its own key."""
    if not name.isprintable() or "\\" in name:
        file = file_of(name)
        if has_file(name) and file.endswith(".py"):
            name = with_file(name, file.replace("\\", "/"))
        name = name.encode("utf-8", "backslashreplace").decode().replace("\0", "\\x00")
    if len(name) > LONGEST_KEY:
        digest = hashlib.sha256(name.encode()).hexdigest()[:_DIGEST_LENGTH]
        name = f"{name[: LONGEST_KEY - _DIGEST_LENGTH - 3]}...{digest}"
    return name
