"""How the project's files differ from their outlines, function by function."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from pathlib import Path
from typing import NamedTuple

from ..history.footprints.outlines import ALL_STATEMENTS, TOP_LEVEL, Function, Outline
from .code_map import CodeMap, module_name, read_file, stamp_of
from .outlining import outline_of
from .project_files import ProjectFiles

# Lining up two versions of a function, statement by statement, and of many functions by name.

_LEAST_LIKENESS = 0.6
"""The share of its statements that a renamed function must have kept."""
_MOST_COMPARISONS = 200_000


class Edit(NamedTuple):
    """These old statements became these new ones. Either range may be empty."""

    old: range
    new: range


class Alignment:
    """How the statements of the old version map onto those of the new.

    A test is taken to execute a new statement if it executed the one that this replaces or, for an
    added one, its neighbour in the same block. So footprints outlast any number of edits.
    """

    def __init__(self, old: Function, new: Function) -> None:
        self._old = old
        self._new = new
        self._is_same = old.digests == new.digests
        self.edits: list[Edit] = []
        self._heirs = [0] * len(old.digests)
        """By old statement: the mask of the new ones that its tests are taken to execute."""
        self._sources = [0] * len(new.digests)
        """The same, the other way round."""
        if not self._is_same:
            self._align(old.digests, new.digests)

    def reaching(self, edit: Edit) -> int:
        """The mask of the old statements whose tests meet this edit."""
        mask = mask_of(edit.old)
        for statement in edit.new:
            mask |= self._sources[statement]
        return mask

    def hand_on(self) -> None:
        """The new version takes the old one's place in all footprints."""
        self._new.number = self._old.number
        self._new.routes = list(map(self.carried, self._old.routes))

    def carried(self, route: int) -> int:
        if self._is_same or route == ALL_STATEMENTS:
            return route
        carried = 0
        for statement, heirs in enumerate(self._heirs):
            if route >> statement & 1:
                carried |= heirs
        return carried

    def _align(self, old: Sequence[int], new: Sequence[int]) -> None:
        added: list[int] = []
        for kind, *borders in SequenceMatcher(None, old, new).get_opcodes():
            before, after = range(*borders[:2]), range(*borders[2:])
            if len(before) == len(after):
                for one, other in zip(before, after, strict=True):
                    self._sources[other] = 1 << one
                    if kind != "equal" and old[one] != new[other]:
                        self.edits.append(Edit(range(one, one + 1), range(other, other + 1)))
                continue
            self.edits.append(Edit(before, after))
            for statement in after:
                self._sources[statement] = mask_of(before)
            if old and not before:
                added += after
        for statement in added:
            self._sources[statement] = self._source_of_added(statement)
        for statement, sources in enumerate(self._sources):
            while sources:
                lowest = sources & -sources
                self._heirs[lowest.bit_length() - 1] |= 1 << statement
                sources ^= lowest

    def _source_of_added(self, statement: int) -> int:
        depths = self._new.depths
        depth = depths[statement]
        before = next((s for s in reversed(range(statement)) if depths[s] <= depth), None)
        for after in range(statement + 1, len(depths)):
            if depths[after] < depth:
                break
            if depths[after] == depth and self._sources[after]:
                return self._sources[after]
        return 0 if before is None else self._sources[before]


def mask_of(statements: range) -> int:
    return ((1 << len(statements)) - 1) << statements.start


def find_renamed(
    gone: Sequence[Function], added: Sequence[Function]
) -> Iterator[tuple[Function, Function]]:
    """Pairs of a function that has vanished and one that has appeared, and is probably the same."""
    gone = [function for function in gone if function.number and function.name != TOP_LEVEL]
    if len(gone) * len(added) > _MOST_COMPARISONS:
        return
    bodies = {function: set(function.digests[1:]) for function in (*gone, *added)}

    def likeness(old: Function, new: Function) -> float:
        size = max(len(bodies[old]), len(bodies[new]), 1)
        return len(bodies[old] & bodies[new]) / size + (old.name == new.name)

    pairs = [(likeness(old, new), old, new) for old in gone for new in added]
    taken: set[Function] = set()
    for value, old, new in sorted(pairs, key=lambda pair: -pair[0]):
        if value >= _LEAST_LIKENESS and old not in taken and new not in taken:
            taken |= {old, new}
            yield old, new


# Comparing whole files.

_MOST_NEW_FILES = 100


@dataclass(frozen=True)
class Pair:
    """Two versions of a function. For an added or a deleted one, the other has no statements."""

    path: str
    old: Function
    new: Function
    old_path: str = ""
    """Only if it has moved from another file."""


@dataclass
class Differences:
    strangers: list[str]
    """Changed files that have no outline."""
    before: dict[str, Outline] = field(default_factory=dict)
    """The old outlines of the files that differ or are gone."""
    broken: list[str] = field(default_factory=list)
    """Files that can no longer be parsed. They keep the outlines of their last good versions."""
    alignments: list[tuple[Pair, Alignment]] = field(default_factory=list)

    @property
    def paths(self) -> set[str]:
        return {*self.strangers, *self.before, *self.broken}


def compare(code: CodeMap, root: Path, changed_files: Sequence[str]) -> Differences:
    """Brings the outlines up to date. `changed_files` may name files that have none."""
    found = Differences([path for path in changed_files if path not in code.files])
    stale = code.stale_files(root)
    if stale or found.strangers:
        is_own = ProjectFiles(root).holds
        found.strangers = [
            each for each in found.strangers if not each.endswith(".py") or is_own(each)
        ]
        for path, stamp in stale.items():
            _replace_outline(code, root, path, stamp if is_own(path) else None, found)
    for pair in _pair_functions(code, root, found):
        alignment = Alignment(pair.old, pair.new)
        alignment.hand_on()
        found.alignments.append((pair, alignment))
    return found


def mentioned_in(function: Function, statements: range) -> set[str]:
    """As digests."""
    mask = mask_of(statements)
    return {digest for digest, uses in function.mentions.items() if uses & mask}


def display_name(path: str, name: str) -> str:
    """`money.round_half`."""
    return ".".join(filter(None, (module_name(path), name.partition("#")[0])))


def _replace_outline(
    code: CodeMap, root: Path, path: str, stamp: str | None, found: Differences
) -> None:
    if stamp is None:
        found.before[path] = code.outline(path)
        code.drop(path)
        return
    state, content = read_file(root / path, stamp)
    if state.digest == code.files[path].digest:
        code.restamp(path, state)
        return
    outline = outline_of(content) if content is not None and path.endswith(".py") else Outline()
    if outline is None and not code.outline(path).is_data:
        found.broken.append(path)
    else:
        found.before[path] = code.outline(path)
        code.put(path, state, outline or Outline())


def _pair_functions(code: CodeMap, root: Path, found: Differences) -> list[Pair]:
    pairs: list[Pair] = []
    gone: dict[Function, str] = {}
    added: dict[Function, str] = {}
    for path, outline in found.before.items():
        old = outline.functions
        new = code.outline(path).functions if path in code.files else {}
        pairs += (Pair(path, old[name], new[name]) for name in old if name in new)
        gone |= {old[name]: path for name in old if name not in new}
        added |= {new[name]: path for name in new if name not in old}
    in_new_files = _outline_new_files(code, root, found.strangers) if gone else {}
    candidates = added | in_new_files
    for old_function, new_function in find_renamed(list(gone), list(candidates)):
        path, old_path = candidates[new_function], gone.pop(old_function)
        pairs.append(Pair(path, old_function, new_function, old_path if old_path != path else ""))
        added.pop(new_function, None)
    pairs += (Pair(path, function, Function(function.name)) for function, path in gone.items())
    pairs += (Pair(path, Function(function.name), function) for function, path in added.items())
    return pairs


def _outline_new_files(code: CodeMap, root: Path, paths: Sequence[str]) -> dict[Function, str]:
    """A function that is gone may have moved to a file that no test has touched yet."""
    functions: dict[Function, str] = {}
    for path in [path for path in paths if path.endswith(".py")][:_MOST_NEW_FILES]:
        if stamp := stamp_of(root / path):
            state, content = read_file(root / path, stamp[0])
            if outline := outline_of(content or b""):
                code.put(path, state, outline)
                functions |= {f: path for f in outline.functions.values() if f.name != TOP_LEVEL}
    return functions
