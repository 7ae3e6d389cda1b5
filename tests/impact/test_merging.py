"""Which tests are pending after stores have been merged."""

import shutil

from tests.impact.selecting import FILES, affected, edit, open_shop
from tests.impact.traced import invalidated
from tests.project import Project


def test_merged_shards_leave_pending_what_none_of_them_has_run(project):
    open_shop(project)
    edit(project, "lib.py", "return RATE", "return RATE + 0")
    edit(project, "lib.py", '"shop"', '"sh" + "op"')
    edit(project, "lib.py", "if vip", "if bool(vip)")
    for name in "tax", "name":
        shutil.copytree(project.store, project.root / f".{name}")
        assert affected(project, f"--tcp-dir=.{name}", "-k", name) == [name]
    project.command("merge", "--one-run", ".tax", ".name")
    assert invalidated(project) == ["usual", "vip"]


def test_after_a_merge_a_footprint_from_other_code_counts_for_nothing(project):
    open_shop(project)
    shutil.copytree(project.store, project.root / ".branch")
    project.write(test_more="import lib\ndef test_more(): assert lib.tax() == 2")
    assert affected(project, "--tcp-dir=.branch") == ["more"]
    edit(project, "lib.py", "RATE = 2", "RATE = 3")
    edit(project, "test_tax.py", "== 2", "== 3")
    assert affected(project, "test_tax.py") == ["tax"]
    project.command("merge", ".branch")
    assert invalidated(project) == ["more"]


def test_shards_that_are_merged_serve_a_checkout_at_another_path(project):
    project.write(FILES)
    project.run("test_price.py", "--tcp-dir=one")
    project.run("test_tax.py", "--tcp-dir=two")
    project.command("merge", "--one-run", "one", "two")
    other = Project(project.root.parent / "other")
    other.write(FILES)
    shutil.copytree(project.store, other.store)
    edit(other, "lib.py", "return RATE", "return RATE + 0")
    assert invalidated(other) == ["tax"]
