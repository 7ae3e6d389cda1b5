"""A fault of ours becomes one warning, and our work leaves no trace in the user's process."""

import gc
import warnings

import pytest

from pytest_dynamic_tcp.plugin.notices import Notices, without_warnings_or_gc
from tests.project import checked

BREAK = """
from pytest_dynamic_tcp.plugin import private
def broken_on_purpose(*args): return 1 / 0
private.{} = broken_on_purpose
"""


def fail(notices, error):
    with notices.catching_faults("so be it"):
        raise error


def test_only_the_first_fault_is_shown_and_it_names_the_flag():
    notices = Notices()
    fail(notices, KeyError("first"))
    fail(notices, KeyError("second"))
    assert list(notices.warnings.values()) == [
        "KeyError: 'first'; so be it (--tcp-debug shows the traceback)"
    ]
    assert notices.tracebacks == []


@pytest.mark.parametrize("error", [pytest.UsageError, KeyboardInterrupt])
def test_the_users_mistake_or_interrupt_is_no_fault(error):
    with pytest.raises(error):
        fail(Notices(), error())


def test_a_few_distinct_tracebacks_are_kept_for_debugging():
    notices = Notices(debug=True)
    for number in [0, 0, *range(20)]:
        fail(notices, KeyError(number))
    assert [text.split()[-1] for text in notices.tracebacks] == list("01234")


def test_the_controller_says_on_which_worker_a_fault_happened():
    worker, controller = Notices(debug=True), Notices()
    fail(worker, KeyError())
    controller.add_json(worker.to_json(), "gw1")
    assert controller.warnings["fault"].startswith("on worker gw1: KeyError")
    assert controller.tracebacks == worker.tracebacks


def test_our_warnings_do_not_reach_the_users_filters_and_garbage_collection_resumes():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with without_warnings_or_gc():
            warnings.warn("ours", stacklevel=1)
            assert not gc.isenabled()
    assert gc.isenabled()


@pytest.mark.parametrize("xdist", [(), ("-p", "xdist", "-n", "1")], ids=["local", "xdist"])
@pytest.mark.parametrize(
    "function",
    ["fixture_definitions", "higher_scoped_fixtures_requested_late"],
    ids=["collecting", "running"],
)
def test_a_fault_leaves_the_run_green_and_the_flag_shows_its_traceback(project, xdist, function):
    project.write(test_m=checked("a", "b"), conftest=BREAK.format(function))
    result = project.run(*xdist, "-q", "--tcp-debug", warns=True)
    assert result.code == 0
    assert "ZeroDivisionError" in result.warnings[0]
    assert "in broken_on_purpose" in result.out
