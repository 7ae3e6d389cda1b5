"""Keys: the names under which tests are stored. A key is the node id, unless that cannot serve."""

from __future__ import annotations

import hashlib

LONGEST_KEY = 500
_DIGEST_LENGTH = 16


def storable(name: str) -> str:
    """The key for a name from any source. A key is its own key."""
    if not name.isprintable() or "\\" in name:
        path, separator, rest = name.partition("::")
        if separator and path.endswith(".py"):
            name = path.replace("\\", "/") + separator + rest
        name = name.encode("utf-8", "backslashreplace").decode().replace("\0", "\\x00")
    if len(name) > LONGEST_KEY:
        digest = hashlib.sha256(name.encode()).hexdigest()[:_DIGEST_LENGTH]
        name = f"{name[: LONGEST_KEY - _DIGEST_LENGTH - 3]}...{digest}"
    return name


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that a terminal shows them and does not obey them."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def function_of(key: str) -> str:
    """The key without its parameters. A bracket in the path is part of the path."""
    bracket = key.find("[", key.find("::") + 1)
    return key if bracket < 0 else key[:bracket]
