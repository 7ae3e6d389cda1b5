"""Choosing the commit that a run with no history compares the working tree with."""

from __future__ import annotations

import json
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..tracing.project import repository_of
from .files import Survey, ask_git, run_git

_SHORT_ID_LENGTH = 7


@dataclass(frozen=True)
class Comparison:
    """A base commit, and the files that differ from it in the working tree."""

    commit: str
    name: str
    """The base as the user knows it, such as `the merge base with origin/HEAD`."""
    edited: Sequence[str]
    added: Sequence[str]
    """Both are paths relative to rootdir. Of the untracked files, only Python files count."""
    rootdir: str
    """The path of rootdir within the repository."""

    @property
    def has_changes(self) -> bool:
        """Whether any file is edited or added."""
        return bool(self.edited or self.added)

    def describe(self) -> str:
        """Return the base's name, with its commit."""
        return f"{self.name} ({self.commit[:_SHORT_ID_LENGTH]})"


def from_rootdir(path: str, rootdir: str) -> str:
    """Return a path within the repository as one that is relative to rootdir."""
    return posixpath.relpath(f"/{path}", f"/{rootdir}")


class Bases:
    """Finds base commits in the repository around rootdir. The methods may raise `GitError`."""

    def __init__(self, root: Path, environment: Mapping[str, str]) -> None:
        self._root = root
        self._environment = environment
        self.missing: list[str] = []
        """The default bases that apply here, but that the clone lacks."""

    def find(self, reference: str) -> str | None:
        """Return the commit that a reference names, or None if there is none."""
        if reference.startswith("-"):  # git would take it for an option.
            return None
        return ask_git(self._root, "rev-parse", "--verify", "--quiet", f"{reference}^{{commit}}")

    def compare(self, survey: Survey, named: str | None) -> Comparison | None:
        """Compare with the `named` base, or else with the first default that can be found.

        If a default leaves no change, the parent commit takes its place. The result is None in a
        repository without commits.
        """
        found = self._fork_point(named, named) if named else next(self._defaults(), None)
        if found is None:
            return None
        comparison = self._compare_with(*found, survey)
        if named or comparison.has_changes:
            return comparison
        if parent := self.find("HEAD^"):
            return self._compare_with(parent, "the parent commit", survey)
        if ask_git(self._root, "rev-parse", "--is-shallow-repository") == "true":
            self.missing.append("the parent commit")
        return comparison

    def _defaults(self) -> Iterator[tuple[str, str]]:
        """Yield the default bases that exist, best first, and note those that are missing."""
        name = "the pull request's base"
        references = list(self._pull_request_bases())
        yield from filter(None, (self._fork_point(each, name) for each in references))
        if references:
            self.missing.append(name)
        if self.find("origin/HEAD"):
            name = "the merge base with origin/HEAD"
            if commit := ask_git(self._root, "merge-base", "HEAD", "origin/HEAD"):
                yield commit, name
            self.missing.append(name)
        if commit := self.find("HEAD"):
            yield commit, "HEAD"

    def _pull_request_bases(self) -> Iterator[str]:
        """Yield the references by which GitLab CI or GitHub Actions names the base, best first."""
        variable = self._environment.get
        for name in "CI_MERGE_REQUEST_TARGET_BRANCH_SHA", "CI_MERGE_REQUEST_DIFF_BASE_SHA":
            yield from filter(None, [variable(name)])
        if branch := variable("GITHUB_BASE_REF"):
            # GitHub checks out a merge commit, whose first parent even a shallow clone may have.
            is_merge = variable("GITHUB_REF", "").endswith("/merge") and self.find("HEAD^2")
            if is_merge and variable("GITHUB_SHA") in (None, self.find("HEAD")):
                yield "HEAD^"
            yield f"origin/{branch}"
            with suppress(OSError, ValueError, LookupError, TypeError):
                event = json.loads(Path(variable("GITHUB_EVENT_PATH", "")).read_bytes())
                yield str(event["pull_request"]["base"]["sha"])

    def _fork_point(self, reference: str, name: str) -> tuple[str, str] | None:
        """Return the merge base of HEAD and a reference, with its name for the user.

        In a shallow clone, the reference itself takes its place. If it is unknown, return None.
        """
        commit = self.find(reference)
        if commit is None:
            return None
        fork = ask_git(self._root, "merge-base", "HEAD", commit) or commit
        return fork, name if fork == commit else f"the merge base with {name}"

    def _compare_with(self, commit: str, name: str, survey: Survey) -> Comparison:
        """Return the files that differ from a commit.

        This uses `diff-index`, which, unlike `diff`, never rewrites git's index. That also lists
        files that were merely touched, which the snapshot's digests then rule out.
        """
        assert survey.snapshot is not None
        top = repository_of(self._root) or self._root
        rootdir = self._root.relative_to(top).as_posix()
        fields = run_git(self._root, "diff-index", "-z", "--no-renames", commit, "--").split("\0")
        edited: list[str] = []
        added = list(survey.untracked_modules)
        # Each file has two fields: ":mode mode old-id new-id status", and its path.
        for facts, from_top in zip(fields[::2], fields[1::2], strict=False):
            _, _, old_id, _, status = facts.split()
            path = from_rootdir(from_top, rootdir)
            digest = survey.snapshot.digest_of(path)
            if digest and not old_id.startswith(digest.removesuffix("x")):
                (added if status == "A" else edited).append(path)
        return Comparison(commit, name, edited, added, rootdir)
