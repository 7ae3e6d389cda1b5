"""How the project's files differ from their stored fingerprints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..store.footprints.fingerprints import Fingerprint, Function
from ..store.footprints.tables import FileState
from ..tracing.project import ProjectFiles, read_source
from .code_map import CodeMap
from .comparison import Alignment, ModuleAlignment, align_modules, carry_over, find_renamed
from .files import ABSENT, state_of
from .fingerprinting import read_fingerprint
from .syntax import compiles_cleanly

UNSETTLED = FileState("", "unsettled")
"""The state of a file of which the last run may have used another version than the stored one."""
_MOST_NEW_MODULES = 100
"""At most this many changed modules that no test has used are parsed, to guide the order."""


class FileDifference(NamedTuple):
    """A file whose content is not what tests have passed with."""

    path: str
    old: Fingerprint
    new: Fingerprint
    has_come_or_gone: bool = False
    is_known: bool = True
    """Whether a test or an import has been seen to use the file."""
    fallback: str = ""
    """For a module, why it counts as changed as a whole, in the user's words."""
    compiles_cleanly: bool = True
    """Whether Python compiles the new version of a module without an error or a warning."""
    alignment: ModuleAlignment | None = None


def find_differences(
    code: CodeMap, files: ProjectFiles, changed: Mapping[str, bool]
) -> list[FileDifference]:
    """Return all differences, and bring the fingerprints up to date.

    `changed` has the files in which two snapshots differ, also those with no fingerprint, and says
    whether each was added or removed. All footprints are carried over to the new fingerprints.
    """
    unknown = sorted(changed.keys() - code.files.keys())
    differences = []
    for path, known in list(code.files.items()):
        state = known if path.startswith("<") else state_of(files.root / path, known)
        if state.digest == known.digest:
            code.restamp(path, state)
            continue
        difference = _compare(code, files, path, state)
        if known.digest or path in changed:  # A row of an older format has no digest.
            differences.append(difference)
    modules = [x for x in unknown if x.endswith(".py") and files.holds(x)][:_MOST_NEW_MODULES]
    for path in unknown:
        new = read_fingerprint(files.root, path) if path in modules else None
        differences.append(
            FileDifference(path, Fingerprint(), new or Fingerprint(), changed[path], is_known=False)
        )
    _follow_renamed(code, files, differences)
    return differences


def _compare(code: CodeMap, files: ProjectFiles, path: str, state: FileState) -> FileDifference:
    """Return how a file with a fingerprint differs now, and give the map the new version."""
    old, known = code.fingerprint(path), code.files[path]
    has_come_or_gone = ABSENT in (known, state)
    if not files.holds(path) or (state == ABSENT and path.endswith(".py")):
        code.drop(path)
        return FileDifference(path, old, Fingerprint(), True, fallback="it is gone")
    if not path.endswith(".py"):
        code.restamp(path, state)
        return FileDifference(path, old, old, has_come_or_gone)
    new = read_fingerprint(files.root, path)
    if new is None and old.tree:  # The last good fingerprint stays, for when the file is mended.
        return FileDifference(path, old, old, fallback="it cannot be parsed")
    new = new or Fingerprint()
    code.put(path, state, new)
    fallback = "" if old.tree else "its statements are not known"
    if known == UNSETTLED:
        fallback = "the last run may have used another version of it"
    return FileDifference(
        path,
        old,
        new,
        has_come_or_gone,
        fallback=fallback,
        compiles_cleanly=compiles_cleanly(read_source(files.root / path) or b""),
        alignment=align_modules(old, new),
    )


def _follow_renamed(
    code: CodeMap, files: ProjectFiles, differences: Sequence[FileDifference]
) -> None:
    """Carry the footprints of each renamed or moved function over to its successor."""
    gone = [x for each in differences for x in _only_in(each.old, each.new)]
    added = {x: each for each in differences for x in _only_in(each.new, each.old)}
    for old, new in find_renamed(gone, list(added)):
        carry_over(Alignment(old, new))
        path = added[new].path
        if path not in code.files:
            code.put(path, state_of(files.root / path), added[new].new)


def _only_in(one: Fingerprint, other: Fingerprint) -> list[Function]:
    return [function for name, function in one.functions.items() if name not in other.functions]
