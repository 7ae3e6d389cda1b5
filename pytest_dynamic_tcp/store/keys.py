"""Keys: the names under which tests are stored.

A key is normally the test's node id. It differs if the id cannot be stored as it is (`storable`),
or if the id changes with each collection (`numbered_keys`).
"""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

from ..nodeids import file_of, function_of, has_file, has_parameters, with_file

LONGEST_KEY = 500
_DIGEST_LENGTH = 16


def storable(name: str) -> str:
    """Return the key for a node id, or for a test's name in an imported file.

    Backslashes in the path of a Python file become slashes, and NUL and lone surrogates are
    escaped. A name of more than `LONGEST_KEY` characters becomes its start and a digest. A name
    that is a key already is returned unchanged.
    """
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
# looks random may still be the same in every run, so a key is numbered only after earlier ids of
# its function have vanished.

_RANDOM_LOOKING = r"(?i)[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|(?=[a-f]*\d)[0-9a-f]{8,}"
_NUMBERED = r"\[#\d+\]$"
# An id that does not look random is numbered only once this many ids have vanished for each
# present case of its function. The limit is above one because people edit parameters too.
_MIN_VANISHED_PER_CASE = 3


def numbered_key(function: str, place: int) -> str:
    """Return the key for the case of a function at `place`, which counts from 1."""
    return f"{function}[#{place}]"


def is_numbered(key: str) -> bool:
    """Return whether the key has the form that `numbered_key` gives."""
    return re.search(_NUMBERED, key) is not None


def numbered_keys(collected: Sequence[str], stored: Collection[str]) -> dict[str, str]:
    """Map each collected key that seems to change with every collection to its numbered key.

    Only a parametrized key that is not among the `stored` keys can be mapped. It is mapped if its
    numbered key is stored already, if a vanished key of its function differs from it only in parts
    that look random, or if many keys of its function have vanished.

    `collected` must hold all cases of each function, the deselected ones too, since a case is
    numbered by its place among them.
    """
    unseen = {key for key in collected if key not in stored and has_parameters(key)}
    if not unseen:  # This spares nearly every run the grouping of all its keys.
        return {}
    cases = _by_function(dict.fromkeys(collected), {function_of(key) for key in unseen})
    vanished = _by_function(set(stored).difference(collected), cases)
    replacements = {}
    for function, keys in cases.items():
        vanished_shapes = Counter(map(_shape, vanished[function]))
        ids_keep_changing = len(vanished[function]) >= _MIN_VANISHED_PER_CASE * len(keys)
        for place, key in enumerate(keys, 1):
            if key not in unseen:
                continue
            numbered = numbered_key(function, place)
            if numbered in stored or ids_keep_changing or vanished_shapes[_shape(key)]:
                replacements[key] = numbered
    return replacements


def _shape(key: str) -> str:
    """Return the key with `*` in place of each part that looks random."""
    return re.sub(_RANDOM_LOOKING, "*", key)


def _by_function(keys: Iterable[str], functions: Collection[str]) -> dict[str, list[str]]:
    """Group keys by their function, leaving out the keys of all but the given `functions`."""
    cases = defaultdict(list)
    for key in keys:
        if (function := function_of(key)) in functions:
            cases[function].append(key)
    return cases
