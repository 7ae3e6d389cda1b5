"""A run stores the analysis only if it has found something new, and survives a fault in it."""

from pytest_dynamic_tcp.store.folder import StoreFolder
from tests.impact.selecting import ALL, FLAG, affected, open_shop

BREAKS_THE_ANALYSIS = """
from pytest_dynamic_tcp.impact.analysis import Analysis
Analysis.__init__ = lambda *_: 1 / 0
"""


def writes(project):
    with StoreFolder(project.store).reading() as store:
        return store.footprints.version().writes


def test_a_run_with_nothing_new_does_not_make_a_concurrent_run_drop_its_traces(project):
    open_shop(project)
    for _ in range(5):  # A stamp is stored once, when its file has stopped changing.
        before = writes(project)
        assert affected(project) == []
        if writes(project) == before:
            break
    assert writes(project) == before


def test_after_a_fault_in_the_analysis_every_test_runs_and_is_recorded(project):
    open_shop(project)
    project.write(conftest=BREAKS_THE_ANALYSIS)
    result = project.run(FLAG, warns=1)
    assert (result.code, sorted(result.names), len(project.runs())) == (0, ALL, 2)
    assert "changes are not used" in result.warnings[0]
