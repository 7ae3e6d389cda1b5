"""Finding out, by checks, whether each surprise is real, flaky, or the doing of our order."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

from ...history.notes.dependence import Evidence, Rule
from ...nodeids import file_of, function_of
from ...wording import counted
from . import rules
from .case import Case, Dependence, Findings
from .check import Answer, Checks, GaveUpError, OutOfTimeError
from .learn import keeps_its_file
from .rules import Check, Ending, Result

_STEADY_PASSES = 2
"""A flaky test may pass in collected order and fail in ours by chance. It must pass again."""
_MOST_SEARCHES = 3
"""For culprits, in one run. What is left comes up again."""

Say = Callable[[str], None]
TestsFor = Callable[[int], list[int]]


class Investigation:
    """Fills in the `Findings` of one case.

    A surprise is *confirmed* if collected order gives it too, and *cleared* if not. A cleared one
    is the order's doing if it comes again in our order, and flaky otherwise. For a failure:

        collected order    our order again
        fails                                 real: the run stays red, and that is all
        passes             passes             flaky: the run stays red
        passes             fails              ours: look for the culprit

    Checking stops at the first failure that is confirmed, since the run is then red in any case.
    """

    def __init__(self, case: Case, checks: Checks, say: Say, *, thorough: bool = False) -> None:
        """`thorough`: check every surprise, even when the exit code is settled."""
        self._case = case
        self._checks = checks
        self._say = say
        self._thorough = thorough
        self._due = {each: rules.check_for(each, case.situation) for each in case.surprises}
        self._is_red = rules.is_red_anyway(case.results, case.situation)
        self._cleared: dict[Result, Answer] = {}
        """With the answer that cleared it, until it has been looked into."""
        self._searches = 0
        self.findings = Findings()

    def run(self) -> Findings:
        try:
            self._confirm()
            if self.findings.blames_order:
                with suppress(GaveUpError):
                    self._confirm_what_would_stay_red()
                    self._blame()
        except GaveUpError as error:
            self.findings.gave_up = str(error)
        return self.findings

    # Does collected order give it too?

    def _confirm(self) -> None:
        waiting = [each for each, check in self._due.items() if check.is_due]
        # A run that is cut short must be repeated anyway, so its cause comes first.
        waiting.sort(key=lambda each: not each.ending.ends_the_run)
        while waiting:
            batch = self._batch(waiting, self._checks.small_for, must_answer=True)
            self._check_small([each for each in batch if self._due[each] is not Check.WIDE])
            self._blame()
            if self._thorough or not self.findings.blames_order:
                self._check_wide(list(filter(self._needs_wide_check, batch)))
                self._blame()
            if not self._thorough and (self._is_red or self.findings.blames_order):
                return
            waiting = [each for each in waiting if each not in batch]
            waiting = [each for each in waiting if not self.findings.answers(each)]

    def _needs_wide_check(self, surprise: Result) -> bool:
        if self._due[surprise] is Check.SMALL_THEN_WIDE:
            return self.findings.confirmed.get(surprise) is Evidence.OWN_FILE
        return self._due[surprise] is Check.WIDE and not self.findings.answers(surprise)

    def _confirm_what_would_stay_red(self) -> None:
        """A repeat does not clear a confirmed failure, so it must not just lack another test."""
        confirmed = {each: why for each, why in self.findings.confirmed.items() if each.line}
        is_sure = any(each.ending.is_red and each not in self._due for each in self._case.results)
        if not is_sure and Evidence.ALL_BEFORE not in confirmed.values():
            self._ask_wide(list(confirmed))

    def _batch(
        self, surprises: Sequence[Result], tests_for: TestsFor, *, must_answer: bool
    ) -> list[Result]:
        """The first surprise if it must be answered, and those after it that add little time."""
        batch: list[Result] = []
        tests: set[int] = set()
        allowance = self._checks.cheap_seconds
        for surprise in surprises:
            if surprise.test not in tests:
                more = set(tests_for(surprise.test)) - tests
                if (batch or not must_answer) and not self._thorough:
                    allowance -= self._checks.seconds_for(more)
                if allowance < 0:
                    break
                tests |= more
            batch.append(surprise)
        return batch

    def _check_small(self, batch: Sequence[Result]) -> None:
        if not batch:
            return
        first = batch[0]
        tests = _tests_for_all(batch, self._checks.small_for)
        riders = self._checks.riders_for(first.test, tests)
        order = sorted(tests | riders)
        if len(batch) == 1 and not first.ending.ends_the_run:
            ran = self._case.our_order_up_to(first.test)
            if rules.was_its_own_check(first, ran, order):
                self._note_confirmed(first, ran[:-1])
                return
        answer = self._checks.run(order, riders=riders)
        if not self._checks.collects_all and any(_fails_elsewhere(each, answer) for each in batch):
            # The test may need something that another file does when it is imported.
            self._checks.collects_all = True
            answer = self._checks.run(order, riders=riders)
        self._note(batch, answer)

    def _check_wide(self, surprises: Sequence[Result]) -> None:
        """The test may need one in another file. If the run is red anyway, only if it is cheap."""
        surprises = sorted(surprises, key=lambda each: each.test)
        if self._is_red and not any(each.ending.ends_the_run for each in surprises):
            surprises = self._batch(surprises, self._checks.wide_for, must_answer=False)
        else:
            # One failure that is confirmed will do, but each pass or skip may hide one.
            failures = [each for each in surprises if each.ending.is_red]
            surprises = self._batch(failures, self._checks.wide_for, must_answer=True) or surprises
        try:
            self._ask_wide(surprises)
        except OutOfTimeError:
            # The run is about to end green, and only a repeat can still tell.
            passes = [each for each in surprises if each.ending is Ending.PASSED]
            for surprise in passes:
                del self.findings.confirmed[surprise]
            self.findings.hidden += passes
            self.findings.hidden_by += range(max((each.test for each in passes), default=0))
            raise

    def _ask_wide(self, surprises: Sequence[Result]) -> None:
        if not surprises:
            return
        last = max(each.test for each in surprises)
        self.findings.retried += (each for each in surprises if self._due[each] is Check.WIDE)
        self._say(f"running {self._case.keys[last]} after the {counted(last, 'test')} before it")
        self._note(surprises, self._checks.run(self._checks.wide_for(last), collect_all=True))

    def _note(self, surprises: Sequence[Result], answer: Answer) -> None:
        if all(answer.shows(each) is None for each in surprises):
            raise GaveUpError("a fresh process did not get as far as this test")
        for surprise in surprises:
            shows = answer.shows(surprise)
            if shows:
                self._note_confirmed(surprise, answer.before(surprise.test))
            elif shows is not None:
                self._note_cleared(surprise, answer)

    def _note_confirmed(self, surprise: Result, after: Collection[int]) -> None:
        is_wide = surprise.in_order or len(after) == surprise.test
        self.findings.confirmed[surprise] = Evidence.ALL_BEFORE if is_wide else Evidence.OWN_FILE
        if surprise.ending.is_red and (is_wide or surprise.is_explained):
            self._is_red = True

    def _note_cleared(self, surprise: Result, answer: Answer) -> None:
        self.findings.confirmed.pop(surprise, None)
        if not surprise.ending.is_red and answer.endings[surprise.test].is_red:
            self.findings.hidden.append(surprise)
            self.findings.hidden_by += answer.before(surprise.test)
        if surprise.ending is not Ending.PASSED:
            self._cleared[surprise] = answer
        if surprise.ending is Ending.HUNG:
            self._checks.expect_quick(surprise.test, answer.seconds.get(surprise.test, 0.0))

    # Does it come again in our order?

    def _blame(self) -> None:
        if not self._cleared:
            return
        findings = self.findings
        surprises = [
            each
            for each in self._due
            if each in self._cleared
            or not (findings.answers(each) or each.is_usual or each.ending is Ending.PASSED)
        ]
        gone = self._replay(surprises)
        if gone and not self._checks.collects_all:
            self._checks.collects_all = True
            gone = self._replay(gone)
        if not gone and not any(map(findings.answers, self._cleared)):
            raise GaveUpError("a replay of this order did not get as far as this test")
        victims = [each for each in self._cleared if each in findings.ours]
        findings.flaky += gone
        for surprise in [each for each in gone if each.in_reporter]:  # Only a repeat can tell.
            self._note_not_flaky(Dependence(surprise, Rule.FILE))
        self._blame_files()
        self._blame_the_tracer()
        self._find_culprits(victims)
        self._cleared = {}
        self._is_red |= any(each.ending.is_red for each in findings.flaky)

    def _replay(self, waiting: Sequence[Result]) -> list[Result]:
        """Returns the surprises that do not come again."""
        gone = []
        while waiting:  # Once for each xdist worker.
            order = self._case.our_order_up_to(waiting[-1].test)
            answer = self._checks.run(order)
            replayed = set(order)
            for surprise in [each for each in waiting if each.test in replayed]:
                shows = answer.shows(surprise)
                if shows and surprise.in_order:  # It was only traced, and needs no tracer to fail.
                    self._note_confirmed(surprise, answer.before(surprise.test))
                elif shows:
                    self.findings.ours.append(surprise)
                elif shows is not None:
                    gone.append(surprise)
            waiting = [each for each in waiting if each.test not in replayed]
        return gone

    def _blame_files(self) -> None:
        """What seems flaky may read a file that another test has written in the meantime."""
        for surprise in [each for each in self.findings.flaky if each in self._cleared]:
            uses = self._case.file_uses.updated(self._cleared[surprise].file_uses)
            ran = set(self._case.our_order_up_to(surprise.test))
            for writer, readers in uses.handovers(self._case.keys):
                if surprise.test in readers and writer not in ran:
                    self._note_not_flaky(Dependence(surprise, Rule.NEEDS, writer, [writer]))
                    break

    def _blame_the_tracer(self) -> None:
        """What seems flaky may have noticed the tracer. Only a traced check can tell."""
        suspects = [each for each in self.findings.flaky if each.traced and each in self._due]
        for _ in range(_STEADY_PASSES):
            for traced in True, False:
                if suspects:
                    answer = self._checks.run([each.test for each in suspects], traced=traced)
                    suspects = [each for each in suspects if answer.shows(each) is traced]
        for surprise in suspects:
            self._note_not_flaky(Dependence(surprise, Rule.UNTRACED))

    def _note_not_flaky(self, dependence: Dependence) -> None:
        self.findings.flaky.remove(dependence.victim)
        self.findings.ours.append(dependence.victim)
        self.findings.dependences.append(dependence)

    # Which test is the cause?

    def _find_culprits(self, victims: list[Result]) -> None:
        while victims and (self._thorough or self._searches < _MOST_SEARCHES):
            self._searches += 1
            victim, *victims = victims
            if dependence := self._examine(victim):
                self.findings.dependences.append(dependence)
                victims = self._not_covered(dependence, victims)
            else:
                self.findings.ours.remove(victim)
                self.findings.flaky.append(victim)

    def _examine(self, victim: Result) -> Dependence | None:
        """None if it turns out to be flaky after all."""
        good = self._cleared[victim].before(victim.test)
        bad = self._case.our_order_up_to(victim.test)[:-1]
        with suppress(GaveUpError):
            if any(self._shows_after(victim, good) for _ in range(_STEADY_PASSES)):
                return None
            if good and self._shows_after(victim, []):
                if (needed := self._search(victim, good, Rule.NEEDS)) is not None:
                    return Dependence(victim, Rule.NEEDS, needed, [needed])
            elif (harmful := self._search(victim, bad, Rule.HARMED)) is not None:
                return Dependence(victim, Rule.HARMED, harmful)
            elif not self._shows_after(victim, bad):
                return None
        return Dependence(victim, Rule.FILE, None, good)

    def _search(self, victim: Result, suspects: Sequence[int], rule: Rule) -> int | None:
        """Bisect for one test that harms the victim, or that it needs."""
        wanted = rule is Rule.HARMED
        culprits = {each.culprit for each in self.findings.dependences if each.rule is rule}
        for known in [test for test in suspects if test in culprits]:
            if self._shows_after(victim, [known]) is wanted:
                return known
        key = self._case.keys[victim.test]
        which = f"harms {key}" if wanted else f"{key} needs"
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
        """What it is already known to need runs too, or no search could find a second cause."""
        needed = [test for test in self._case.needed_by(victim.test) if test not in tests]
        return self._checks.run([*needed, *tests, victim.test]).shows(victim)

    def _not_covered(self, found: Dependence, victims: list[Result]) -> list[Result]:
        """The victims that this finding's lesson would not protect as well."""
        keys = self._case.keys
        key = keys[found.victim.test]
        if keeps_its_file(self._case, found, self.findings.dependences):
            return [other for other in victims if file_of(keys[other.test]) != file_of(key)]
        others = [each for each in victims if function_of(keys[each.test]) != function_of(key)]
        if others and found.rule is Rule.HARMED and found.culprit is not None:
            tests = [other.test for other in others if other.test != found.culprit]
            with suppress(GaveUpError):
                answer = self._checks.run([found.culprit, *tests])
                return [other for other in others if not answer.shows(other)]
        return others


def _tests_for_all(surprises: Sequence[Result], tests_for: TestsFor) -> set[int]:
    tests: set[int] = set()
    for surprise in sorted(surprises, key=lambda each: -each.test):
        if surprise.test not in tests:
            tests.update(tests_for(surprise.test))
    return tests


def _fails_elsewhere(surprise: Result, answer: Answer) -> bool:
    has_failed = answer.endings.get(surprise.test) is Ending.FAILED
    return has_failed and answer.lines.get(surprise.test) != surprise.line
