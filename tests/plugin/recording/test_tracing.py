"""Which tests are traced, and what becomes of a test that notices the tracer."""

import pytest

from tests.impact.ordering import (
    COLLECTED,
    edit,
    footprints,
    set_up,
    set_up_traced,
    traced_last,
)
from tests.impact.traced import invalidated

NO_TRACER = (
    "import sys; m = getattr(sys, 'monitoring', None); "
    "assert not any(map(m.get_tool, range(6))) if m else sys.getprofile() is None"
)


def test_it_traces_what_is_missing_then_nothing_then_what_reaches_a_change(project):
    set_up_traced(project)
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
    set_up(project)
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


@pytest.mark.parametrize("scope", ["module", "session"])
def test_a_shared_teardown_is_traced_even_during_a_test_that_is_not(project, scope):
    fixture = f"import more, pytest\n@pytest.fixture(scope={scope!r})\ndef db():\n    yield\n"
    tests = "    pass  # Here.\ndef test_user(db): pass\ndef test_last(): pass\n"
    other = "import more\ndef test_other(): more.work()\n"
    project.write(more="def work():\n    return 555\n", test_a=fixture + tests, test_b=other)
    project.run()
    edit(project, "pass  # Here.", "assert more.work() == 555")
    assert project.run().code == 0
    edit(project, "555", "6666")
    assert "user" in invalidated(project)
