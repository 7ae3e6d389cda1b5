"""What a run measures of its own gain, and of what `--tcp-affected` would have done."""

import json

from pytest_dynamic_tcp.store.measurement import Measurement
from tests.impact.selecting import affected, edit, open_shop

# Nothing in this test names the file, and no audit event tells of `stat`.
UNSEEN = {
    "limit.cfg": "1",
    "test_z.py": "import os\ndef test_z(): assert os.stat('LIMIT.CFG'.lower()).st_size == 1\n",
}
MISS = "--tcp-affected would have missed test_z.py::test_z, although limit.cfg has changed"
RULE = "dynamic_tcp_depends = limit.cfg -> test_z.py"


def measured(project):
    return Measurement.of(project.runs()[-1])


def test_a_full_run_records_what_the_flag_would_have_left_out(project):
    open_shop(project)
    assert measured(project).selection is None
    edit(project, "lib.py", "RATE = 2", "RATE = 3")
    result = project.run()
    selection = measured(project).selection
    assert (selection.left_out, selection.missed, "missed" in result.out) == (3, [], False)
    assert 0 < selection.saved_seconds < measured(project).seconds


def test_a_run_that_stops_early_estimates_collected_order_from_earlier_durations(project):
    open_shop(project, {"test_a.py": "import time\ndef test_slow(): time.sleep(0.3)\n"})
    edit(project, "lib.py", "RATE = 2", "RATE = 3")
    result = project.run("-x")
    assert "first failure at test 1 of 5" in result.out
    assert "; in collected order: test 5, after an estimated" in result.out
    assert measured(project).in_collected_order.seconds > 0.29


def test_the_place_in_collected_order_counts_the_files_that_the_flag_has_skipped(project):
    open_shop(project)
    edit(project, "lib.py", "RATE = 2", "RATE = 3")
    affected(project, code=1)
    assert measured(project).in_collected_order.place == 4


def test_a_missed_failure_is_named_with_a_depends_line_that_covers_it(project):
    open_shop(project, UNSEEN)
    project.write({"limit.cfg": "22"})
    assert affected(project) == []
    (line,) = (each for each in project.run().ours if each.startswith(MISS))
    assert line.endswith(RULE)
    project.ini(RULE)
    project.write({"limit.cfg": "1"})
    affected(project)
    project.write({"limit.cfg": "22"})
    assert affected(project, code=1) == ["z"]


def test_a_failure_with_no_change_since_the_last_pass_gets_no_such_line(project):
    test = "import os\ndef test_z(): assert 'BAD' not in os.environ\n"
    open_shop(project, {"test_z.py": test, "limit.cfg": "1"})
    project.write({"limit.cfg": "22"})
    project.run()
    result = project.run(env={"BAD": "1"})
    assert (result.code, "missed" in result.out) == (1, False)
    assert measured(project).selection.missed == [4]


def test_a_failure_that_the_guard_finds_flaky_gets_no_such_line_and_is_not_counted(project):
    test = "import os\ndef test_z(): assert not ('BAD' in os.environ and not os.getenv('{}'))\n"
    open_shop(project, {"test_z.py": test.format("DYNAMIC_TCP_CHECK")})
    edit(project, "lib.py", "RATE = 2", "RATE = 1 + 1")
    result = project.run(env={"BAD": "1"}, may_rerun=True)
    assert (result.code, "flaky" in result.out, "missed" in result.out) == (1, True, False)
    assert json.loads(project.command("runs", "--json").stdout)[-1]["affected_missed"] == []


def test_the_list_of_runs_opens_with_the_gains(project):
    open_shop(project, UNSEEN)
    project.write({"limit.cfg": "22"})
    assert MISS in project.run("--tcp-guard=off").out  # With no guard, the run itself says so.
    text = project.command("runs").stdout
    assert text.startswith("1 of 2 runs was red.\nThe first failure came at test ")
    assert "would have missed 1 of 1 failure, and 1 red run would have been green" in text
    green, red = json.loads(project.command("runs", "--json").stdout)
    assert (green["first_failure_seconds"], green["affected_missed"]) == (None, None)
    assert (red["first_failure_seconds"] > 0, red["affected_missed"]) == (
        True,
        ["test_z.py::test_z"],
    )
