"""What becomes of a lesson, and the ini keys and the command that do the same by hand."""

from tests.plugin.guarding.guarded import NEEDY, POLLUTED, module
from tests.project import checked


def test_an_order_dependency_is_merged_explained_and_reported(project):
    project.write(test_m=POLLUTED)
    project.run("--tcp-dir=elsewhere")
    project.command("merge", "elsewhere")
    assert project.run().names == ["other", "victim", "polluter"]
    assert (
        "test_m.py::test_polluter pollutes it"
        in project.command("why", "test_m.py::test_victim").stdout
    )
    project.command("report", "-o", "page.html")
    section = (project.root / "page.html").read_text().partition('id="order"')[2]
    assert "Tests that depend on order" in section
    assert "test_polluter" in section.partition("</section>")[0]


def test_an_order_dependency_lapses_when_one_of_its_tests_is_edited_and_not_before(project):
    project.write(test_m=POLLUTED)
    project.run()
    project.write(test_m="# A comment.\n" + POLLUTED.replace("pass", "assert 1"))
    assert project.run().names == ["other", "victim", "polluter"]
    project.write(test_m=POLLUTED.replace("state.add('dirt')", "pass"))
    assert project.run().names == ["polluter", "other", "victim"]


def test_a_suite_that_goes_on_surprising_falls_to_whole_files_and_then_to_collected_order(project):
    headers = []
    for number in range(5):
        victim = module(**{f"victim{number}": f"assert {number} not in state"})
        polluter = module(**{f"polluter{number}": f"state.add({number})"})
        project.write(**{f"test_{number}a": victim, f"test_{number}b": polluter})
        result = project.run()
        assert (result.code, bool(result.rerun)) == (0, True)
        headers.append(result.ours[0])
    assert ["whole files only" in header for header in headers] == [False] * 3 + [True] * 2
    last = project.run()
    assert (last.order, last.verifications) == (sorted(last.order), [])
    assert "collected order, since too many tests depend on it" in last.ours[0]


def test_run_first_and_run_last_take_paths_and_node_ids(project):
    cases = "import pytest\n@pytest.mark.parametrize('x', [1, 2])\ndef test_p(x): pass\n"
    project.write(
        {"late/test_l.py": checked("l1", "l2")}, test_m=checked("a", "b", "c"), test_p=cases
    )
    project.ini(
        "dynamic_tcp_run_first = *::test_b test_p.py::test_p[1]", "dynamic_tcp_run_last = late"
    )
    assert project.run().names == ["b", "p[1]", "p[2]", "c", "a", "l1", "l2"]


def test_diagnose_finds_and_learns_the_cause_in_a_stored_run(project):
    project.write(test_m=POLLUTED, test_n=checked("x"))
    project.run("--tcp-guard=off")
    assert "test_m.py::test_polluter pollutes it" in project.command("diagnose").stdout
    assert project.dependencies() == [("harmed", "victim", "polluter")]


def test_diagnose_takes_an_order_file(project):
    project.write({"order.txt": "test_m.py::test_taker\ntest_m.py::test_giver\n"}, test_m=NEEDY)
    assert "it needs test_m.py::test_giver" in project.command("diagnose", "order.txt").stdout
    project.write({"order.txt": "test_m.py::test_other\ntest_m.py::test_giver\n"})
    assert "no test was found" in project.command("diagnose", "order.txt").stdout
    refusal = project.command("diagnose", "order.txt", "--", "--no-such-flag", code=2).stderr
    assert "order.txt cannot be diagnosed" in refusal
