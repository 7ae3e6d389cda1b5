"""Projects that are traced only once, and the impact analysis of them in the test's own process."""

import atexit
import re
import shutil
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from pytest_dynamic_tcp.impact.analysis import Analysis, Inputs
from pytest_dynamic_tcp.impact.files import survey
from pytest_dynamic_tcp.impact.results import Weights
from pytest_dynamic_tcp.impact.search import FootprintSearch
from pytest_dynamic_tcp.impact.words import WordIndex
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.tracing.project import ProjectFiles
from tests.project import Project, short

_OWN_WORDS = re.compile(r"\b(more|star|other|rows|lib|rates|shop|test_\w(?=\.py))\b", re.IGNORECASE)
"""The names of modules, files and variables, which must differ between the cases of a `Table`."""


def copy_prepared(project, prepare):
    """Fill a project with what `prepare` makes of an empty one, which is done once per process."""
    shutil.copytree(_prepared(prepare), project.root, dirs_exist_ok=True)


@cache
def _prepared(prepare):
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    project = Project(Path(folder.name).resolve() / "project")
    prepare(project)
    for bytecode in list(project.root.rglob("__pycache__")):  # It names the original's files.
        shutil.rmtree(bytecode)
    return project.root


def impact_of(project):
    """Return what the next run would find, apart from changed settings. Nothing is stored."""
    snapshot = survey(project.root, None).snapshot
    inputs = Inputs(ProjectFiles(project.root), snapshot, {}, lambda _name, _keys: [], ["test"])
    with StoreFolder(project.store).reading() as store:
        return Analysis(store, inputs).impact


def invalidated(project):
    """Return the short names of the traced tests that must run again."""
    pending = impact_of(project).pending
    return sorted(short(key) for key in pending if not pending[key].has_passed)


def shares(project):
    """Return each traced test's share of the changes, by key."""
    with StoreFolder(project.store).reading() as store:
        search = FootprintSearch.of(store.footprints.footprints())
    weights = Weights(search)
    for change in impact_of(project).changes:
        tests = search.find(change.covering)
        weights.add(change, tests, WordIndex(project.root, search.keys, tests.tolist()))
    return dict(zip(search.keys, weights.shares.tolist(), strict=True))


class Case(NamedTuple):
    """A green project, and an edit that concerns the test `target` in its file `test_z.py`."""

    files: dict[str, str]
    old: str = "555"
    new: str = "6666"
    edited: str = "more.py"

    def edit(self, project):
        assert self.old in self.files[self.edited]
        project.write({self.edited: self.files[self.edited].replace(self.old, self.new)})

    def renamed(self, suffix):
        """Return the case with a suffix on the names that it would share with other cases."""

        def rename(text):
            return _OWN_WORDS.sub(rf"\1{suffix}", text)

        files = {rename(path): rename(text) for path, text in self.files.items()}
        return Case(files, rename(self.old), rename(self.new), rename(self.edited))

    def trace_and_edit(self, project):
        """Trace the case in a project of its own, and then make the edit."""
        project.write(self.files)
        result = project.run()
        assert result.code == 0, result.out
        assert not impact_of(project).changes
        self.edit(project)


class Table:
    """Some cases side by side in one traced project. None may have a conftest or an ini file."""

    def __init__(self, root, cases):
        self._suffixes = {name: f"_{number}" for number, name in enumerate(cases)}
        self._cases = {name: cases[name].renamed(self._suffixes[name]) for name in cases}
        self._project = Project(root / "project")
        for case in self._cases.values():
            self._project.write(case.files)
        result = self._project.run()
        assert result.code == 0, result.out

    def invalidates_target(self, name):
        """Return whether a case's edit invalidates its target by a rule that spares other tests."""
        impact = self._after_edit(name, impact_of)
        assert not any(change.extent.is_everything for change in impact.changes)
        return self._has_target(name, impact.pending)

    def shares(self, name):
        """Return the shares of a case's own tests after its edit, by key."""
        found = self._after_edit(name, shares)
        return {key: found[key] for key in found if f"{self._suffixes[name]}.py::" in key}

    def unbroken(self, root):
        """Return the cases whose target still passes under plain pytest after their edit."""
        project = Project(root)
        for case in self._cases.values():
            project.write(case.files)
            case.edit(project)
        reports = project.plain("--tb=no").reports
        failed = [test for test, _, outcome in reports if outcome == "failed"]
        return [name for name in self._cases if not self._has_target(name, failed)]

    def _has_target(self, name, keys):
        target = f"test_z{self._suffixes[name]}.py::test_target"
        return any(key.startswith(target) for key in keys)

    def _after_edit(self, name, question):
        case = self._cases[name]
        case.edit(self._project)
        try:
            return question(self._project)
        finally:
            self._project.write(case.files)
