"""An order dependency from the run that finds it to the later runs that keep it."""

import shutil
import time

import pytest

from pytest_dynamic_tcp.impact.source_digests import SourceDigests
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.notes.dependence import DependencyKind, OrderDependency
from pytest_dynamic_tcp.tracing.project import ProjectFiles
from tests.plugin.guarding.guarded import FAILS_ONCE, POLLUTED, GuardedProject, module
from tests.project import checked

EXPORT = "os.makedirs('build', exist_ok=True); open('build/out.csv', 'w').close()"
IMPORT = "open('build/out.csv').close()"


@pytest.fixture
def project(tmp_path):
    return GuardedProject(tmp_path / "project")


def test_a_victim_stays_green_and_its_polluter_runs_last_from_then_on(project):
    project.write(test_m=POLLUTED, test_n=checked("x", "y"))
    result = project.ends_as_plain()
    assert result.rerun.names == ["victim", "other", "polluter", "x", "y"]
    assert "test_m.py::test_polluter pollutes it" in result.out
    assert "dynamic_tcp_run_last = test_m.py::test_polluter" in result.out
    assert "first failure" not in result.out
    assert not any(run.red for run in project.runs())

    (hint,) = (line for line in result.ours if "without this plugin" in line)
    assert project.paste(hint.partition("plugin: ")[2]).code == 1
    later = project.run()
    assert (later.code, later.verifications) == (0, [])
    assert (later.names[0], later.names[-1]) == ("y", "polluter")


def test_an_order_dependency_is_merged_explained_and_kept_until_its_tests_are_edited(project):
    project.write(test_m=POLLUTED)
    project.run("--tcp-dir=elsewhere")
    project.command("merge", "elsewhere")
    project.write(test_m="# A comment.\n" + POLLUTED.replace("pass", "assert 1"))
    assert project.run().names == ["other", "victim", "polluter"]

    why = project.command("why", "test_m.py::test_victim").stdout
    assert "test_m.py::test_polluter pollutes it" in why
    project.command("report", "-o", "page.html")
    section = (project.root / "page.html").read_text().partition('id="order"')[2]
    assert "Tests that depend on order" in section
    assert "test_polluter" in section.partition("</section>")[0]

    project.write(test_m=POLLUTED.replace("state.add('dirt')", "pass"))
    assert project.run().names == ["polluter", "other", "victim"]


def test_a_test_that_skips_without_another_is_rerun_and_stays_behind_it(project):
    project.write(test_m=module(giver="state.add(1)", other="pass", taker="state or pytest.skip()"))
    assert "it needs test_m.py::test_giver to run first" in project.ends_as_plain().out
    later = project.run()
    assert (later.code, later.names, later.verifications) == (0, ["giver", "taker", "other"], [])


@pytest.mark.parametrize(
    ("kind", "names", "header"),
    [
        (DependencyKind.FILE, "a b", ""),
        (DependencyKind.WHOLE_FILES, "c d a b", "whole files only"),
        (DependencyKind.COLLECTED, "a b c d", "collected order, since too many tests depend on it"),
    ],
)
def test_an_order_dependency_with_no_single_cause_restricts_the_order(project, kind, names, header):
    project.write(test_m=checked("a", "b"), test_n=checked("c", "d"))
    test = "test_m.py::test_a"
    fingerprint = SourceDigests(ProjectFiles(project.root)).of(test, "")
    with StoreFolder(project.store).writing() as store:
        store.add_dependencies([OrderDependency(kind, test, "", fingerprint, time.time())])
    result = project.run()
    assert names in " ".join(result.names)
    assert header in result.ours[0]


def test_a_failure_that_does_not_come_again_stays_red_and_keeps_its_position(project):
    project.write(test_m=module(a="pass", b="pass", once=FAILS_ONCE, c="pass", d="pass"))
    result = project.run()
    assert (result.code, result.rerun, project.verdicts()["once"]) == (1, None, "fail")
    assert "test_m.py::test_once is either flaky or order-dependent" in result.out
    assert project.run().names == ["b", "a", "once", "d", "c"]

    (project.root / "ran").unlink()
    assert "test_m.py::test_once is flaky" in project.run().out
    assert project.run().names[0] == "d"


def test_our_order_does_not_cure_a_known_failure(project):
    project.write(test_a=module(polluter="state.add(1)"))
    project.write(test_b=module(victim="assert not state"))
    assert project.run(reverse=False).code == 1
    hidden = project.run()
    assert (hidden.code, hidden.names, bool(hidden.rerun)) == (1, ["victim", "polluter"], True)
    later = project.run()
    assert (later.code, later.names, later.verifications) == (1, ["polluter", "victim"], [])


def test_a_test_stays_behind_the_one_whose_file_it_reads(project):
    project.write(test_a=module(export=EXPORT), test_b=module(other="pass", load=IMPORT))
    project.run(reverse=False)
    shutil.rmtree(project.root / "build")
    result = project.run()
    assert (result.code, result.names, result.verifications) == (0, ["export", "load", "other"], [])


def test_a_new_test_that_reads_such_a_file_is_not_called_flaky(project):
    project.write(test_a=module(export=EXPORT), test_b=module(load=IMPORT))
    assert "it needs test_a.py::test_export" in project.run().out
    assert project.dependencies() == [("needs", "load", "export")]


def test_run_first_and_run_last_take_paths_and_node_ids(project):
    cases = "import pytest\n@pytest.mark.parametrize('x', [1, 2])\ndef test_p(x): pass\n"
    project.write(
        {"late/test_l.py": checked("l1", "l2")}, test_m=checked("a", "b", "c"), test_p=cases
    )
    project.ini(
        "dynamic_tcp_run_first = *::test_b test_p.py::test_p[1]", "dynamic_tcp_run_last = late"
    )
    assert project.run().names == ["b", "p[1]", "p[2]", "c", "a", "l1", "l2"]
