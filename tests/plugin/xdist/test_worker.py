"""What a worker of the real pytest-xdist reports, and how it keeps to a budget."""

import pytest

from tests.plugin.xdist.workers import XDIST
from tests.project import checked, short


def test_the_hook_is_called_once_and_the_two_best_tests_start_on_different_workers(project):
    hook = (
        "def pytest_dynamic_tcp_static_scores(items): "
        "open('calls', 'a').write('x'); return range(len(items))"
    )
    project.write(test_m=checked(*"abcdef"), conftest=hook)
    assert {short(order[0]) for order in project.run(*XDIST).by_worker.values()} == {"f", "e"}
    assert (project.root / "calls").read_text() == "x"


def test_bad_scores_on_a_worker_are_a_usage_error(project):
    project.write(
        test_m=checked("a", "b"), conftest="def pytest_dynamic_tcp_static_scores(): return [1]"
    )
    result = project.run(*XDIST)
    assert result.code == pytest.ExitCode.USAGE_ERROR
    assert "1 scores for 2 items" in result.out


def test_a_budget_starts_no_test_once_it_is_spent(project):
    fixture = (
        "import pytest\n@pytest.fixture(scope='session', autouse=True)\n"
        "def s(): yield; open('down', 'a').write('x')"
    )
    project.write(conftest=fixture, test_m=checked(*range(8), body="import time; time.sleep(2)"))
    result = project.run(*XDIST, "--tcp-budget=1.5s")
    assert result.code == 0
    assert "2 passed, 6 deselected" in result.out
    assert (len(project.verdicts()), (project.root / "down").read_text()) == (2, "xx")


def test_a_new_case_keeps_its_name_when_its_siblings_are_deselected(project):
    cases = "import pytest\n@pytest.mark.parametrize('x', {})\ndef test_p(x): pass"
    project.write(test_m=cases.format(["one", "two", "three"]))
    project.run()
    project.write(test_m=cases.format(["one", "two", "three", "four"]))
    project.run(*XDIST, "-k", "four")
    assert project.verdicts() == {"p[four]": "pass"}


def test_a_worker_that_ramp_wakes_after_the_budget_starts_no_test(project):
    pytest.importorskip("xdist", minversion="3.9", reason="--ramp came with pytest-xdist 3.9")
    project.write(test_m=checked(*"abcdefgh", body="import time; time.sleep(0.2)"))
    result = project.run(*XDIST, "--ramp=2", "--tcp-budget=0.5s")
    assert (result.code, len(project.runs()[-1].executed) < 8) == (0, True)
    assert set(project.runs()[-1].workers) == {0}
