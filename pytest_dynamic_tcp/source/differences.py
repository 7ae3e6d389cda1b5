"""How the project's files differ from their outlines, function by function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..history.outlines import TOP_LEVEL, Function, Outline
from .alignment import Alignment, find_renamed, mask_of
from .code_map import CodeMap, read_file, stamp_of
from .mentions import module_name
from .outlining import outline_of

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
    for path, stamp in code.stale_files(root).items():
        _replace_outline(code, root, path, stamp, found)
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
