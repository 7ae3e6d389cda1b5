"""The kill benchmark's comparison of the store with what the runs have reported."""

import pytest

from benchmarks.kills import check
from tests.project import checked

DIES = "if 'DIE' in os.environ: os._exit(1)"


def test_a_run_that_first_verifies_a_crash_is_matched_with_its_own_verdicts(project):
    project.write(test_m=checked("a", "b", body=DIES))
    results = [project.run(), project.run(reverse=True, env={"DIE": "1"}), project.run()]
    assert results[2].verifications
    assert check(project, results) == 4
    with pytest.raises(AssertionError, match="a run stands twice"):
        check(project, results[:2])
