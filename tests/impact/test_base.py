"""Choosing the commit that a run with no history compares with."""

import pytest

from pytest_dynamic_tcp.impact.base import Bases
from pytest_dynamic_tcp.impact.files import survey


@pytest.fixture
def repository(project):
    """Return a repository with two commits, of which the second edits `a.py`."""
    project.git("init", "-q")
    for text in "1", "22":
        project.write(a=text, b="1")
        project.commit()
    return project


def compare(repository, named=None, **variables):
    bases = Bases(repository.root, variables)
    found = bases.compare(survey(repository.root, None), named)
    return found.name, [*found.edited, *found.added], bases.missing


def test_the_base_is_head_or_with_a_clean_tree_its_parent(repository):
    assert compare(repository) == ("the parent commit", ["a.py"], [])
    repository.write({"notes.txt": ""}, b="22", new="")
    assert compare(repository) == ("HEAD", ["b.py", "new.py"], [])


def test_a_named_base_holds_even_if_it_leaves_no_change_and_is_never_an_option(repository):
    assert compare(repository, "HEAD") == ("HEAD", [], [])
    assert Bases(repository.root, {}).find("--all") is None


def test_the_base_of_a_pull_request_comes_first_and_is_named_if_it_is_missing(repository):
    name, parent = "the pull request's base", repository.git("rev-parse", "HEAD^")
    assert compare(repository, CI_MERGE_REQUEST_DIFF_BASE_SHA=parent) == (name, ["a.py"], [])
    assert compare(repository, GITHUB_BASE_REF="gone") == ("the parent commit", ["a.py"], [name])
