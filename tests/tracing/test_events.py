"""Other tools that watch running code do not notice ours, and ours does without theirs."""

import json
import subprocess
import sys

import pytest

from tests.impact.ordering import (
    by_line,
    edit,
    footprints,
    set_up,
)
from tests.impact.traced import invalidated

NO_TRACER = (
    "import sys; m = getattr(sys, 'monitoring', None); "
    "assert not any(map(m.get_tool, range(6))) if m else sys.getprofile() is None"
)


@pytest.mark.parametrize("core", ["ctrace", pytest.param("sysmon", marks=by_line)])
def test_coverage_has_the_same_figures_and_we_have_footprints(project, core):
    set_up(project, "def price(x=1):\n    if x:\n        return 111\n    return 0\n")

    def covered(run):
        run("-p", "pytest_cov", "--cov=.", "--cov-report=json", env={"COVERAGE_CORE": core})
        return json.loads((project.root / "coverage.json").read_text())["files"]

    assert covered(project.run) == covered(project.plain)
    edit(project)
    assert invalidated(project) == ["target"]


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


def test_no_code_object_is_kept_alive(project):
    body = (
        "import gc, sys, weakref; space = {}; "
        "exec(compile('def f(): pass', lib.__file__, 'exec'), space); space['f'](); "
        "code = weakref.ref(space.pop('f').__code__); gc.collect(); "
        "assert code() is None or sys.version_info < (3, 12)"
    )
    set_up(project, body=body, files={"conftest.py": f"def pytest_unconfigure(): {NO_TRACER}"})
    assert project.run().code == 0
