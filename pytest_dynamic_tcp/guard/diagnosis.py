"""The sequence of verification runs that finds the cause of each unexpected outcome.

An outcome is *confirmed* if collected order gives it too, and *cleared* if it does not. A cleared
outcome is then tried in our order again. For a failure:

    collected order    our order again
    fails                                 It is real, and the run stays red.
    passes             passes             It is flaky or order-dependent, and the run stays red.
    passes             fails              Our order caused it, and a bisection finds the other test.

Verification stops at the first confirmed failure, since the run is then red in any case.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from ..nodeids import file_of, function_of
from ..store.notes.dependence import DependencyKind, Evidence
from ..wording import counted
from .memory import keeps_its_file
from .rules import HANG_FACTOR, Outcome, Result, Verify, is_red_anyway
from .snapshot import Cause, Diagnosis, RunSnapshot
from .verification import Answer, GaveUpError, OutOfTimeError, Request, Selection, Verifier

_STEADY_PASSES = 2
"""How often a test must end alike before chance is ruled out."""
_MOST_BISECTIONS = 3
"""The limit for one run. The other tests come up again in a later run."""
_SHORTEST_HANG_SECONDS = 5.0
"""The least timeout in a bisection, for a test that is known to be quick when it does not hang."""

Say = Callable[[str], None]
TestsFor = Callable[[int], list[int]]


class Investigation:
    """Fills in the `Diagnosis` of one run. If it is `thorough`, it verifies every outcome."""

    def __init__(
        self, snapshot: RunSnapshot, verifier: Verifier, say: Say, *, thorough: bool = False
    ) -> None:
        self._snapshot = snapshot
        self._verifier = verifier
        self._selection = Selection(snapshot)
        self._say = say
        self._thorough = thorough
        self._unexpected = snapshot.unexpected
        self._is_red = is_red_anyway(snapshot.results, snapshot.situation)
        """Whether the run is known to end red, whatever else is found."""
        self._collects_all = len(set(map(file_of, snapshot.keys))) < 2
        """Whether verification runs collect all files, and not only those of their tests."""
        self._timeouts: dict[int, float] = {}
        """The shorter timeouts for the tests that hung, but are quick in collected order."""
        self._cleared: dict[Result, Answer] = {}
        """The cleared outcomes whose cause is still unknown, with the answers that cleared them."""
        self._bisections = 0
        self.diagnosis = Diagnosis()

    def run(self) -> Diagnosis:
        """Verify what is due, and return the diagnosis."""
        try:
            self._confirm()
            if self.diagnosis.blames_order:
                with suppress(GaveUpError):
                    self._confirm_what_would_stay_red()
                    self._find_causes()
        except GaveUpError as error:
            self.diagnosis.gave_up = str(error)
        return self.diagnosis

    def _ask(self, request: Request) -> Answer:
        """Run a request, with all files collected if fewer have once proved too few."""
        request = replace(request, timeouts=self._timeouts)
        answer = self._verifier.run(request)
        if answer.collected is None:
            self._collects_all = True
            answer = self._verifier.run(replace(request, collects_all=True))
        self.diagnosis.exit_code_setters.update(answer.exit_code_setters)
        return answer

    def _run(self, tests: Sequence[int], *, traced: bool = False) -> Answer:
        return self._ask(Request(tests, self._collects_all, traced=traced))

    # Whether collected order gives the outcome too.

    def _confirm(self) -> None:
        """Verify the due outcomes in batches, until the exit code or a rerun is certain."""
        diagnosis = self.diagnosis
        self._confirm_skips_alone()
        waiting = [each for each in self._snapshot.due if not diagnosis.answers(each)]
        while waiting:
            batch = self._batch(waiting, self._selection.own_file, must_answer=True)
            in_own_file = [each for each in batch if self._unexpected[each] is not Verify.ALL]
            self._verify_in_own_file(in_own_file)
            self._find_causes()
            if self._thorough or not (diagnosis.blames_order or diagnosis.new_failure):
                self._verify_after_all(list(filter(self._needs_all_earlier_tests, batch)))
                self._find_causes()
            if not self._thorough and (self._is_red or diagnosis.blames_order):
                return
            waiting = [each for each in waiting[len(batch) :] if not diagnosis.answers(each)]

    def _confirm_skips_alone(self) -> None:
        """Confirm each skip that came after all earlier tests, if it also comes without them.

        Such a skip depends on no other test. Without this step, a run that brings a few tests
        forward would have to run most of the suite again for each skip that is not yet known.
        """
        due = self._snapshot.due
        skips = [x for x in due if x.outcome is Outcome.SKIPPED and x.after_all_earlier]
        if skips:
            answer = self._run(sorted(each.test for each in skips))
            for result in filter(answer.shows, skips):
                self._note_confirmed(result, answer.before(result.test))

    def _needs_all_earlier_tests(self, result: Result) -> bool:
        if self._unexpected[result] is Verify.OWN_FILE_THEN_ALL:
            return self.diagnosis.confirmed.get(result) is Evidence.OWN_FILE
        return self._unexpected[result] is Verify.ALL and not self.diagnosis.answers(result)

    def _confirm_what_would_stay_red(self) -> None:
        """Make sure that a confirmed failure, which no rerun clears, lacks no state-setter."""
        failures = {each: why for each, why in self.diagnosis.confirmed.items() if each.line}
        results = self._snapshot.results
        is_sure = any(each.outcome.is_red and each not in self._unexpected for each in results)
        if not is_sure and Evidence.ALL_BEFORE not in failures.values():
            self._ask_after_all(list(failures))

    def _batch(
        self, results: Sequence[Result], tests_for: TestsFor, *, must_answer: bool
    ) -> list[Result]:
        """Return the leading results that are cheap to verify, or at least one if `must_answer`."""
        batch: list[Result] = []
        tests: set[int] = set()
        allowance = self._selection.cheap_seconds
        for result in results:
            if result.test not in tests:
                more = set(tests_for(result.test)) - tests
                if (batch or not must_answer) and not self._thorough:
                    allowance -= self._selection.seconds_for(more)
                if allowance < 0:
                    break
                tests |= more
            batch.append(result)
        return batch

    def _verify_in_own_file(self, batch: Sequence[Result]) -> None:
        """Verify outcomes after the earlier tests of their files, and candidate state-setters."""
        if not batch:
            return
        snapshot, first = self._snapshot, batch[0]
        tests: set[int] = set()
        for test in sorted((each.test for each in batch), reverse=True):
            if test not in tests:
                tests.update(self._selection.own_file(test))
        candidates = self._selection.candidates_for(first.test, tests)
        order = sorted(tests | candidates)
        is_simple = len(batch) == 1 and not (first.outcome.ends_the_run or first.traced)
        if is_simple and snapshot.our_order_up_to(first.test) == order:
            self._note_confirmed(first, order[:-1])  # The run was its own verification.
            return
        # A failure that a change explains is taken as real after the start of its own file.
        explained = tests.intersection(snapshot.covering).difference(snapshot.run.executed)
        stops_at = self._stopping_tests(explained if snapshot.situation.edited else (), batch)
        request = Request(order, self._collects_all, candidates, stops_at)
        answer = self._ask(request)
        if not self._collects_all and any(map(answer.fails_differently, batch)):
            # The test may need something that another file does when it is imported.
            self._collects_all = True
            answer = self._ask(replace(request, collects_all=True))
        self._note_answer(batch, answer, stops_at)

    def _verify_after_all(self, results: Sequence[Result]) -> None:
        """Verify outcomes after all earlier tests. In a run that is red anyway, only cheap ones."""
        results = sorted(results, key=lambda each: each.test)
        if self._is_red and not any(each.outcome.ends_the_run for each in results):
            results = self._batch(results, self._selection.all_up_to, must_answer=False)
        else:
            # One confirmed failure is enough, but each pass or skip may hide one.
            failures = [each for each in results if each.outcome.is_red]
            results = self._batch(failures, self._selection.all_up_to, must_answer=True) or results
        try:
            self._ask_after_all(results)
        except OutOfTimeError:
            # The run is about to end green, and only a rerun can still tell.
            for result in [each for each in results if each.outcome is Outcome.PASSED]:
                del self.diagnosis.confirmed[result]
                self._note_hidden(result, range(result.test))
            raise

    def _ask_after_all(self, results: Sequence[Result]) -> None:
        """Run collected order up to the last of these outcomes, whatever that costs."""
        if not results:
            return
        last = max(each.test for each in results)
        self.diagnosis.retried += (each for each in results if self._unexpected[each] is Verify.ALL)
        self._say(
            f"running {self._snapshot.keys[last]} after the {counted(last, 'test')} before it"
        )
        tests = self._selection.all_up_to(last)
        stops_at = self._stopping_tests(tests, results)
        self._note_answer(results, self._ask(Request(tests, stops_at=stops_at)), stops_at)

    def _stopping_tests(self, tests: Collection[int], batch: Sequence[Result]) -> set[int]:
        """Return those of the tests whose failure would be new, and would settle the exit code.

        A pinned block is not left half done, since its last test may clean up.
        """
        snapshot = self._snapshot
        if self._thorough or self.diagnosis.blames_order or snapshot.cut_short_by:
            return set()
        failed = [each for each in snapshot.results if each.outcome.is_red]
        return set(tests).difference(snapshot.pinned, (each.test for each in (*failed, *batch)))

    def _note_answer(
        self, results: Sequence[Result], answer: Answer, stops_at: Collection[int]
    ) -> None:
        """Note which of the outcomes a run in collected order has confirmed or cleared."""
        last = next(reversed(answer.outcomes), None)
        if last is not None and last in stops_at and answer.outcomes[last] is Outcome.FAILED:
            self._note_new_failure(Result(last, Outcome.FAILED, answer.lines[last]), answer)
        elif all(answer.shows(each) is None for each in results):
            raise GaveUpError("a fresh process did not get as far as this test")
        for result in results:
            shows = answer.shows(result)
            if shows:
                self._check_setup(result, answer)
                self._note_confirmed(result, answer.before(result.test))
            elif shows is not None:
                self._note_cleared(result, answer)

    def _check_setup(self, result: Result, answer: Answer) -> None:
        """Give up if a test could not be set up, unless a fuller verification is still to come."""
        error = answer.setup_errors.get(result.test)
        is_full = len(answer.before(result.test)) == result.test
        is_last = is_full or self._unexpected[result] is not Verify.OWN_FILE_THEN_ALL
        if error and is_last and answer.fails_differently(result):
            self.diagnosis.confirmed.pop(result, None)
            raise GaveUpError(f"a fresh process could not set the test up ({error})")

    def _note_new_failure(self, failure: Result, answer: Answer) -> None:
        """Note the failure of a test that did not fail in the user's run, or did not run there."""
        before = answer.before(failure.test)
        if not self._snapshot.exit_code:
            self._note_hidden(Result(failure.test, Outcome.PASSED), before)
        elif error := answer.setup_errors.get(failure.test):
            self.diagnosis.confirmed.clear()
            key = self._snapshot.keys[failure.test]
            raise GaveUpError(f"a fresh process could not set {key} up ({error})")
        else:
            self.diagnosis.new_failure = failure
            self._note_confirmed(replace(failure, covers_change=True), before)

    def _note_confirmed(self, result: Result, after: Collection[int]) -> None:
        """Note that an outcome has also come in collected order, `after` these tests."""
        is_full = result.in_order or len(after) == result.test
        self.diagnosis.confirmed[result] = Evidence.ALL_BEFORE if is_full else Evidence.OWN_FILE
        if result.outcome.is_red and (is_full or result.is_explained):
            self._is_red = True

    def _note_hidden(self, result: Result, after: Collection[int]) -> None:
        """Note that a test which passed or skipped fails in collected order, `after` these."""
        self.diagnosis.hidden.append(result)
        self.diagnosis.hidden_by += (*after, result.test)

    def _note_cleared(self, result: Result, answer: Answer) -> None:
        """Note that collected order has not given an outcome, whose cause is then to be found."""
        test = result.test
        self.diagnosis.confirmed.pop(result, None)
        if not result.outcome.is_red and answer.outcomes[test].is_red:
            self._note_hidden(result, answer.before(test))
        if result.outcome is not Outcome.PASSED:
            self._cleared[result] = answer
        if result.outcome is Outcome.HUNG:
            quick = max(_SHORTEST_HANG_SECONDS, HANG_FACTOR * answer.seconds.get(test, 0.0))
            self._timeouts[test] = min(quick, self._snapshot.costs.timeouts[test])

    # Whether the outcome comes again in our order.

    def _find_causes(self) -> None:
        """Replay our order for the cleared outcomes, and find a cause or call them unsteady."""
        if not self._cleared:
            return
        diagnosis = self.diagnosis
        results = [
            each
            for each in self._unexpected
            if each in self._cleared
            or not (diagnosis.answers(each) or each.outcome is Outcome.PASSED)
        ]
        gone = self._replay(results)
        if gone and not self._collects_all:
            self._collects_all = True
            gone = self._replay(gone)
        if not gone and not any(map(diagnosis.answers, self._cleared)):
            raise GaveUpError("a replay of this order did not get as far as this test")
        victims = [each for each in self._cleared if each in diagnosis.caused]
        causes = [*filter(None, map(self._outside_cause, gone)), *self._tracer_causes(gone)]
        for result in gone:
            if cause := next((each for each in causes if each.result == result), None):
                diagnosis.caused.append(result)
                diagnosis.causes.append(cause)
            else:
                self._note_unsteady(result, is_flaky=self._has_fixed_position(result))
        self._bisect_for(victims)
        self._cleared = {}

    def _replay(self, waiting: Sequence[Result]) -> list[Result]:
        """Run our order again, once for each xdist worker, and return what does not come again."""
        gone = []
        while waiting:
            order = self._snapshot.our_order_up_to(waiting[-1].test)
            answer = self._run(order)
            replayed = set(order)
            for result in [each for each in waiting if each.test in replayed]:
                shows = answer.shows(result)
                if shows and result.in_order:  # It was only traced, and needs no tracer to fail.
                    self._note_confirmed(result, answer.before(result.test))
                elif shows:
                    self.diagnosis.caused.append(result)
                elif shows is not None:
                    gone.append(result)
            waiting = [each for each in waiting if each.test not in replayed]
        return gone

    def _outside_cause(self, result: Result) -> Cause | None:
        """Return a cause that a replay cannot show: a reporting hook, or a file written since."""
        if result.in_reporter:
            return Cause(result, DependencyKind.FILE)
        if result not in self._cleared:
            return None
        uses = self._snapshot.file_uses.updated(self._cleared[result].file_uses)
        ran = set(self._snapshot.our_order_up_to(result.test))
        for writer, readers in uses.file_dependencies(self._snapshot.keys):
            if result.test in readers and writer not in ran:
                return Cause(result, DependencyKind.BRITTLE, writer, (writer,))
        return None

    def _tracer_causes(self, results: Sequence[Result]) -> list[Cause]:
        """Return a cause for each outcome that comes with the tracer, and only with it."""
        suspects = [each for each in results if each.traced]
        for traced in (True, False) * _STEADY_PASSES:
            if suspects:
                answer = self._run([each.test for each in suspects], traced=traced)
                suspects = [each for each in suspects if answer.shows(each) is traced]
        return [Cause(each, DependencyKind.UNTRACED) for each in suspects]

    def _has_fixed_position(self, result: Result) -> bool:
        """Return whether the test already keeps its collected position, as an unsteady one does."""
        subject = DependencyKind.POSITION, function_of(self._snapshot.keys[result.test]), ""
        return any(each.subject == subject for each in self._snapshot.dependencies)

    def _note_unsteady(self, result: Result, *, is_flaky: bool) -> None:
        self.diagnosis.unsteady.append(result)
        if is_flaky:
            self.diagnosis.flaky.append(result)
        self._is_red |= result.outcome.is_red

    # Which test is the polluter or the state-setter.

    def _bisect_for(self, victims: list[Result]) -> None:
        """Find the causes of outcomes that came again in our order, once chance is ruled out."""
        while victims and (self._thorough or self._bisections < _MOST_BISECTIONS):
            self._bisections += 1
            victim, *victims = victims
            good = tuple(self._cleared[victim].before(victim.test))
            cause: Cause | None = Cause(victim, DependencyKind.FILE, None, good)
            is_flaky = False
            with suppress(GaveUpError):
                is_flaky = any(self._shows_after(victim, good) for _ in range(_STEADY_PASSES))
                cause = None if is_flaky else self._cause_of(victim, good)
            if cause is None:
                self.diagnosis.caused.remove(victim)
                self._note_unsteady(victim, is_flaky=is_flaky or self._has_fixed_position(victim))
            else:
                self.diagnosis.causes.append(cause)
                victims = self._not_prevented(cause, victims)

    def _cause_of(self, victim: Result, good: Sequence[int]) -> Cause | None:
        """Return the cause of an outcome that does not come after `good`, or None if it is gone."""
        bad = self._snapshot.our_order_up_to(victim.test)[:-1]
        if good and self._shows_after(victim, []):
            if (setter := self._bisect(victim, good, DependencyKind.BRITTLE)) is not None:
                return Cause(victim, DependencyKind.BRITTLE, setter, (setter,))
        elif (polluter := self._bisect(victim, bad, DependencyKind.POLLUTED)) is not None:
            return Cause(victim, DependencyKind.POLLUTED, polluter)
        elif not self._shows_after(victim, bad):
            return None
        return Cause(victim, DependencyKind.FILE, None, good)

    def _bisect(self, victim: Result, suspects: Sequence[int], kind: DependencyKind) -> int | None:
        """Return the one suspect that is the victim's polluter or state-setter, if there is one."""
        wanted = kind is DependencyKind.POLLUTED
        found_before = {each.other for each in self.diagnosis.causes if each.kind is kind}
        for known in [test for test in suspects if test in found_before]:
            if self._shows_after(victim, [known]) is wanted:
                return known
        key = self._snapshot.keys[victim.test]
        which = f"pollutes {key}" if wanted else f"{key} needs"
        self._say(f"looking among {counted(len(suspects), 'test')} for the one that {which}")
        is_proven = False
        while len(suspects) > 1:
            half = len(suspects) // 2
            is_proven = self._shows_after(victim, suspects[half:]) is wanted
            suspects = suspects[half:] if is_proven else suspects[:half]
        if suspects and (is_proven or self._shows_after(victim, suspects) is wanted):
            return suspects[0]
        return None

    def _shows_after(self, victim: Result, tests: Sequence[int]) -> bool | None:
        """Return whether an outcome comes after these tests and the known state-setters."""
        needed = [x for x in self._snapshot.state_setters_of(victim.test) if x not in tests]
        return self._run([*needed, *tests, victim.test]).shows(victim)

    def _not_prevented(self, cause: Cause, victims: list[Result]) -> list[Result]:
        """Return the victims that the remedy for a cause would not protect as well."""
        keys = self._snapshot.keys
        key = keys[cause.result.test]
        if keeps_its_file(self._snapshot, cause, self.diagnosis.causes):
            return [other for other in victims if file_of(keys[other.test]) != file_of(key)]
        others = [each for each in victims if function_of(keys[each.test]) != function_of(key)]
        if others and cause.kind is DependencyKind.POLLUTED and cause.other is not None:
            tests = [each.test for each in others if each.test != cause.other]
            with suppress(GaveUpError):
                answer = self._run([cause.other, *tests])
                return [each for each in others if not answer.shows(each)]
        return others
