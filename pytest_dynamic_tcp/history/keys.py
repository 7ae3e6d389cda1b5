"""Keys: the names under which tests are stored. A key is the node id, unless that cannot serve."""

from __future__ import annotations

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

from ..nodeids import file_of, function_of, has_file, has_parameters, with_file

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


# Keys for tests whose parameter changes with each collection, such as a UUID or an address.
#
# Such a test is stored as `function[#3]`, after its place among the function's cases. An id that
# merely looks random is left alone for as long as it comes back, so the evidence is always that
# earlier ids have vanished.

_RANDOM_LOOKING = r"(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?=[a-f]*\d)[0-9a-f]{8,}"
_NUMBERED = r"\[#\d+\]$"
# Ids that look ordinary are also edited by people, so it takes this many generations of them.
_GENERATIONS = 3


def numbered_key(function: str, place: int) -> str:
    return f"{function}[#{place}]"


def is_numbered(key: str) -> bool:
    return "[#" in key and re.search(_NUMBERED, key) is not None


def numbered_keys(collected: Sequence[str], stored: Collection[str]) -> dict[str, str]:
    """The numbered key for each collected key that needs one.

    `collected` holds whole functions, deselected cases too.
    """
    unseen = {key for key in collected if key not in stored and has_parameters(key)}
    if not unseen:
        return {}
    cases = _by_function(dict.fromkeys(collected), {function_of(key) for key in unseen})
    vanished = _by_function(set(stored).difference(collected), cases)
    found = {}
    for function, keys in cases.items():
        shapes = Counter(map(_shape, vanished[function]))
        churning = len(vanished[function]) >= _GENERATIONS * len(keys)
        for place, key in enumerate(keys, 1):
            if key not in unseen:
                continue
            numbered = numbered_key(function, place)
            if numbered in stored or churning or shapes[_shape(key)]:
                found[key] = numbered
    return found


def _shape(key: str) -> str:
    return re.sub(_RANDOM_LOOKING, "*", key)


def _by_function(keys: Iterable[str], functions: Collection[str]) -> dict[str, list[str]]:
    cases = defaultdict(list)
    for key in keys:
        if (function := function_of(key)) in functions:
            cases[function].append(key)
    return cases
