"""How the project's files differ from their stored fingerprints."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..store.footprints.fingerprints import TOP_LEVEL, Fingerprint, Function
from ..store.footprints.tables import FileState
from ..tracing.project import ProjectFiles, read_source
from .code_map import CodeMap
from .comparison import Alignment, TopLevelAlignment, find_renamed
from .files import ABSENT, state_of
from .fingerprinting import read_fingerprint
from .syntax import compiles_cleanly

UNSETTLED = FileState("", "unsettled")
"""The state of a file that was saved during a run, so that no test has passed with any version."""
_MOST_NEW_MODULES = 100


class FunctionDifference(NamedTuple):
    """Two versions of a function, of the same name."""

    old: Function
    new: Function
    alignment: Alignment


@dataclass
class FileDifference:
    """A file whose content is not what tests have passed with."""

    path: str
    old: Fingerprint
    new: Fingerprint
    is_known: bool = True
    """Whether a test or an import has been seen to use the file."""
    has_come_or_gone: bool = False
    obstacle: str = ""
    """For a module, why it counts as changed as a whole, in the user's words."""
    compiles_cleanly: bool = True
    """Whether Python compiles the new version of a module without an error or a warning."""
    top_level: TopLevelAlignment | None = None
    functions: list[FunctionDifference] = field(default_factory=list)


def find_differences(
    code: CodeMap, files: ProjectFiles, changed: Collection[str], come_or_gone: Collection[str]
) -> list[FileDifference]:
    """Return all differences, and bring the fingerprints up to date.

    `changed` and `come_or_gone` are what a snapshot says, which also knows the files that have no
    fingerprint. The routes of all footprints are carried over to the new fingerprints.
    """
    unknown = sorted(set(changed) - code.files.keys())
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
        new = (read_fingerprint(files.root, path) if path in modules else None) or Fingerprint()
        is_new = path in come_or_gone
        differences.append(FileDifference(path, Fingerprint(), new, False, is_new))
    _follow_renamed(code, files, differences)
    return differences


def _compare(code: CodeMap, files: ProjectFiles, path: str, state: FileState) -> FileDifference:
    old, known = code.fingerprint(path), code.files[path]
    has_come_or_gone = ABSENT in (known, state)
    if not files.holds(path) or (state == ABSENT and path.endswith(".py")):
        code.drop(path)
        return FileDifference(path, old, Fingerprint(), True, True, "it is gone")
    if not path.endswith(".py"):
        code.restamp(path, state)
        return FileDifference(path, old, old, True, has_come_or_gone)
    new = read_fingerprint(files.root, path)
    if new is None and old.tree:  # The last good fingerprint stays, for when the file is mended.
        return FileDifference(path, old, old, obstacle="it cannot be parsed")
    difference = FileDifference(path, old, new or Fingerprint(), True, has_come_or_gone)
    difference.compiles_cleanly = compiles_cleanly(read_source(files.root / path) or b"")
    code.put(path, state, difference.new)
    align(difference)
    if known == UNSETTLED:
        difference.obstacle = "it was saved during the last run"
    elif not old.tree or new is None:
        difference.obstacle = "its statements are not known"
    return difference


def align(difference: FileDifference) -> None:
    """Fill in how a module's statements differ, and hand the old version's routes on to the new."""
    old, new = difference.old, difference.new
    difference.top_level = TopLevelAlignment(old.top_level, new.top_level)
    difference.top_level.hand_on()
    for name, before in old.functions.items():
        if name != TOP_LEVEL and name in new.functions:
            alignment = Alignment(before, new.functions[name])
            alignment.hand_on()
            if alignment.edits:
                difference.functions.append(
                    FunctionDifference(before, new.functions[name], alignment)
                )


def _follow_renamed(
    code: CodeMap, files: ProjectFiles, differences: Sequence[FileDifference]
) -> None:
    """Hand the routes of each renamed or moved function on to its successor."""
    gone = [x for each in differences for x in _only_in(each.old, each.new)]
    added = {x: each for each in differences for x in _only_in(each.new, each.old)}
    for old, new in find_renamed(gone, list(added)):
        Alignment(old, new).hand_on()
        path = added[new].path
        if path not in code.files:
            code.put(path, state_of(files.root / path), added[new].new)


def _only_in(one: Fingerprint, other: Fingerprint) -> list[Function]:
    return [function for name, function in one.functions.items() if name not in other.functions]
