"""The digest of a test's source changes only when that test is edited."""

import hashlib

import pytest

from pytest_dynamic_tcp.impact.source_digests import SourceDigests
from pytest_dynamic_tcp.tracing.project import ProjectFiles

SOURCE = "def test_a():\n    1\nclass TestB:\n    def test_c(self):\n        2\n"


def digest(root, source, name):
    (root / "test_m.py").write_text(source)
    return SourceDigests(ProjectFiles(root)).of(f"test_m.py::{name}")


@pytest.mark.parametrize(
    ("name", "edits"),
    [("test_a", "1"), ("TestB::test_c", "2"), ("TestB::test_inherited", "2"), ("generated", "12")],
)
def test_a_digest_covers_the_function_or_else_the_class_or_else_the_file(tmp_path, name, edits):
    before = digest(tmp_path, SOURCE, name)
    after = {number: digest(tmp_path, SOURCE.replace(number, "0"), name) for number in "12"}
    assert "".join(number for number in after if after[number] != before) == edits


def test_the_digest_stays_the_one_that_stores_hold(tmp_path):
    stored = hashlib.sha256(b"def test_a():\n1").hexdigest()[:12]
    assert digest(tmp_path, SOURCE, "test_a") == stored
