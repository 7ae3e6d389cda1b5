"""Which tests are traced, and that neither they nor other tools notice."""

import json
import subprocess
import sys

import pytest

from tests.plugin.footprints.shop import COLLECTED, by_line, edit, footprints, set_up, traced_last

NO_TRACER = (
    "import sys; m = getattr(sys, 'monitoring', None); "
    "assert not any(map(m.get_tool, range(6))) if m else sys.getprofile() is None"
)


def test_it_traces_what_is_missing_then_nothing_then_what_reaches_a_change(project):
    set_up(project)
    project.run()
    assert traced_last(project) == COLLECTED
    project.run()
    assert traced_last(project) == []
    edit(project)
    project.run()
    assert traced_last(project) == ["target"]
    project.run("--tcp-trace=all")
    assert traced_last(project) == COLLECTED


def test_off_and_read_only_trace_nothing_and_off_ignores_what_is_stored(project):
    set_up(project, body=f"lib.price(); {NO_TRACER}")
    assert project.run("--tcp-readonly").code == project.run("--tcp-trace=off").code == 0
    assert footprints(project) == {}
    project.run()
    edit(project)
    assert "covers" in project.run("--tcp-readonly").ours[1]
    assert "covers" not in " ".join(project.run("--tcp-trace=off").ours)


def test_workers_trace_too(project):
    set_up(project)
    project.run("-p", "xdist", "-n", "2")
    edit(project)
    assert project.run("-p", "xdist", "-n", "1").names[0] == "target"
    assert traced_last(project) == ["target"]


@pytest.mark.parametrize("core", ["ctrace", pytest.param("sysmon", marks=by_line)])
def test_coverage_has_the_same_figures_and_we_have_footprints(project, core):
    set_up(project, "def price(x=1):\n    if x:\n        return 111\n    return 0\n")

    def covered(run):
        run("-p", "pytest_cov", "--cov=.", "--cov-report=json", env={"COVERAGE_CORE": core})
        return json.loads((project.root / "coverage.json").read_text())["files"]

    assert covered(project.run) == covered(project.plain)
    edit(project)
    assert project.run().names[0] == "target"


def test_a_profiler_that_was_there_first_goes_on_working(project):
    conftest = """
        import cProfile
        profiler = cProfile.Profile()
        def pytest_sessionstart():
            profiler.enable()
        def pytest_unconfigure():
            profiler.disable()
            calls = (c for c in profiler.getstats() if getattr(c.code, "co_name", "") == "other")
            print("CALLS", next(calls).callcount)
    """
    set_up(project, files={"conftest.py": conftest})
    assert "CALLS 4" in project.run().out
    assert len(footprints(project)) == (5 if sys.version_info >= (3, 12) else 0)


def test_a_debugger_goes_on_working(project):
    set_up(project, body="breakpoint(); lib.price()")
    process = project.start(popen={"stdin": subprocess.PIPE})
    result = project.finish(process, typed=b"p 6 * 7000\ncontinue\n")
    assert (result.code, "42000" in result.out, len(footprints(project))) == (0, True, 5)


@by_line
def test_with_no_free_tool_id_it_does_without(project):
    taken = "import sys\nfor tool in 3, 4, 5:\n    sys.monitoring.use_tool_id(tool, 'other')"
    set_up(project, files={"other.py": taken})
    assert (project.run("-p", "other").code, footprints(project)) == (0, {})


def test_a_function_of_one_line_is_seen_in_every_test_that_calls_it(project):
    set_up(project, lib="def price(): return 111\n")
    project.write(test_b="import lib\ndef test_early(): lib.price()")
    project.run()
    edit(project)
    assert set(project.run().names[:2]) == {"early", "target"}


def test_no_code_object_is_kept_alive(project):
    body = (
        "import gc, sys, weakref; space = {}; "
        "exec(compile('def f(): pass', lib.__file__, 'exec'), space); space['f'](); "
        "code = weakref.ref(space.pop('f').__code__); gc.collect(); "
        "assert code() is None or sys.version_info < (3, 12)"
    )
    set_up(project, body=body, files={"conftest.py": f"def pytest_unconfigure(): {NO_TRACER}"})
    assert project.run().code == 0


def test_a_test_that_notices_the_tracer_stays_green_and_is_spared_from_then_on(project):
    set_up(project, body=f"lib.price(); {NO_TRACER}")
    result = project.run(may_rerun=True)
    assert (result.code, bool(result.rerun)) == (0, True)
    assert "failed only because it was traced" in result.out
    later = project.run("--tcp-trace=all", may_rerun=True)
    assert (later.code, later.verifications, traced_last(project)) == (0, [], COLLECTED[:-1])


def test_a_flaky_failure_of_a_traced_test_stays_red(project):
    set_up(project, body="import os; assert os.path.isdir('ran') or os.mkdir('ran')")
    result = project.run(may_rerun=True)
    assert (result.code, result.rerun) == (1, None)


def test_a_failure_that_a_change_explains_costs_one_short_check(project):
    set_up(project, body="assert lib.price() == 100 + 11")
    project.run()
    edit(project)
    result = project.run("-x", may_rerun=True)
    assert (result.code, result.names) == (1, ["target"])
    assert [check.names for check in result.verifications] == [COLLECTED]
