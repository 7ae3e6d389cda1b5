"""The rerun: the user's command again, in collected order, in the place of the first attempt."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import pytest

from ...guard import memory, messages
from ...guard.rules import Outcome
from ...guard.session import Explanation, RerunJob
from ...store.database import Note, Store
from ...store.run import Verdict
from ...wording import our_line
from .. import private, third_party
from ..collection.plan import Plan
from ..collection.selection import OnlyFiles
from ..recording.recorder import RecordedRun, Recorder
from ..session import RunObserver, RunSession


def restore_start(config: pytest.Config, job: RerunJob) -> None:
    """Restore what the first attempt has changed: seeds, `--lf`'s cache, and the database."""
    vars(config.option).update(job.options)
    third_party.recreate_reused_database(config)
    if job.cache:
        private.set_cache_early(config, job.cache)


class Rerun(RunObserver):
    """Keeps a run in collected order, and ends it by saying why that was needed."""

    def __init__(self, run: RunSession, job: RerunJob) -> None:
        self._run = run
        self._job = job
        self._plan: Plan | None = None
        self._lines = ["this is a repeat in collected order, and its results are the run's"]
        self._why_red: list[str] = []
        if job.only_files is not None:
            run.config.pluginmanager.register(OnlyFiles(job.only_files), "dynamic_tcp_only_files")
            self._lines.append(
                "it covers only the files that the first attempt reached, "
                "so this is no verdict on the whole suite"
            )

    def history_opened(self) -> None:
        self._run.keep_collected_order("this is the guard's rerun")
        self._run.history.changed = tuple(self._job.changed)

    def run_began(self, plan: Plan, recorder: Recorder) -> None:
        self._plan = plan
        if self._job.only_files is not None and self._run.config.getoption("dynamic_tcp_affected"):
            private.disable_cov_fail_under(self._run.config)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtestloop(self, session: pytest.Session) -> Generator[None, object, object]:
        """Count what stays red as failed. pytest makes the exit code from that count."""
        result = yield
        if not session.testsfailed:
            session.testsfailed = len(self._job.staying_red)
            self._why_red += self._job.staying_red
        return result

    def run_ended(self, recorded: RecordedRun, exit_code: int) -> bool:
        """Store the order dependencies that this run bears out, and what it shows of its tests."""
        assert self._plan is not None
        run, history = recorded.run, self._run.history
        holding = [each for each in self._job.explanations if _holds(each, recorded)]
        dependencies = [each for explanation in holding for each in explanation.dependencies]
        are_stored = history.writable_folder is not None
        self._lines += (line for explanation in holding for line in explanation.lines)
        self._lines += messages.about_remedies(
            dependencies, self._job.advice, are_stored=are_stored
        )
        skipped = recorded.unexpected_skips(self._plan.expected_skips)

        def remember(store: Store) -> None:
            known = store.known_outcomes()
            results = memory.results_of(run, recorded.error_digests, skipped, known)
            known = memory.after_run(known, run, results, edited=False)
            store.set_note(Note.OUTCOMES, known._asdict())
            store.add_dependencies(dependencies)

        history.write_store(remember, memory.NOT_KEPT)
        return False

    @pytest.hookimpl(optionalhook=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        for line in self._lines:
            terminalreporter.write_line(our_line(line), yellow=True)
        for reason in self._why_red:
            line = f"the run stays red: in the first attempt, {reason}"
            terminalreporter.write_line(our_line(line), red=True)


def _holds(explanation: Explanation, recorded: RecordedRun) -> bool:
    """Return whether the test has now run, and has not ended as it did in our order.

    Otherwise collected order may give the same outcome, and an order dependency would hide that.
    """
    run = recorded.run
    test = next((test for test in run.executed if run.tests[test] == explanation.key), None)
    if test is None:
        return False
    if explanation.outcome is Outcome.SKIPPED:
        return test not in recorded.skipped
    if explanation.outcome is Outcome.SHARED_ERROR:  # It comes with whichever test is last.
        return all(run.verdicts[other] == Verdict.FAIL for other in recorded.error_digests)
    return run.verdicts[test] != Verdict.FAIL
