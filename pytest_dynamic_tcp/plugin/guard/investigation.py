"""Deciding, by trials, whether each surprise is real, flaky, or the doing of our order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

from ...history.lessons import Rule
from ...history.run import TRACED_FROM
from ...nodeids import file_of, function_of
from .case import Case, Dependence, Ending, Findings, Surprise
from .trials import GaveUpError, Trial, Trials

_CHEAP_SECONDS = 2.0
_CHEAP_SHARE = 0.1
"""Tests that add no more than that many seconds, or this share of the suite, may ride along."""
_STEADY_PASSES = 2
"""A flaky test may pass in collected order and fail in ours by chance. It must pass again."""
_MOST_SEARCHES = 3
"""For culprits, in one run. What is left comes up again."""


class Investigation:
    """Holds what the trials of one case have shown so far.

    A surprise is *confirmed* if collected order gives it too, and *cleared* if not. A cleared one
    is the order's fault if it comes again in our order, and flaky otherwise:

        own file, up to it    our order, up to it
        fails                                         real: the run stays red, and that is all
        passes                passes                  flaky: the run stays red
        passes                fails                   ours: look for the culprit
    """

    def __init__(self, case: Case, trials: Trials, *, thorough: bool = False) -> None:
        """`thorough`: check every surprise, even when the exit code is settled."""
        self._case = case
        self._trials = trials
        self._findings = Findings()
        self._cleared: dict[Surprise, Trial] = {}
        """With the trial that cleared it."""
        self._is_settled = case.is_red_anyway or bool(case.flaky_failures)
        self._thorough = thorough
        self._cheap_seconds = max(_CHEAP_SECONDS, _CHEAP_SHARE * sum(case.seconds))

    def run(self) -> Findings:
        try:
            self._confirm()
            if self._cleared:
                victims = self._reproduce()
                self._blame_the_tracer()
                self._find_culprits(victims)
        except GaveUpError as error:
            # Doubt remains only if nothing has settled the matter, or a test was on its way out.
            if self._cleared or not self._is_settled:
                self._findings.gave_up = str(error)
        return self._findings

    def _confirm(self) -> None:
        waiting = list(self._case.surprises)
        # A run that is cut short must be repeated anyway, so its cause comes first.
        waiting.sort(key=lambda surprise: not self._has_cut_short(surprise))
        while waiting:
            batch = self._batch(waiting, self._case.own_file_up_to, self._needs_answer)
            for surprise in batch:
                if surprise.was_confirmed:
                    self._findings.confirmed[surprise] = False
            fresh = [surprise for surprise in batch if not surprise.was_confirmed]
            self._try_in_collected_order(fresh, self._case.own_file_up_to)
            if not self._cleared or self._thorough:
                self._confirm_after_everything(batch)
            if not self._thorough and (self._cleared or self._is_settled):
                return
            waiting = [surprise for surprise in waiting if surprise not in batch]

    def _confirm_after_everything(self, batch: Sequence[Surprise]) -> None:
        """A confirmed surprise with no explanation may need a test in another file."""
        uncertain = [each for each in batch if self._findings.confirmed.get(each) is False]
        # A skip is quiet, and would be trusted from now on, so it is worth a cheap second look.
        doubtful = [each for each in uncertain if not (each.is_explained and each.ending.is_red)]
        doubtful.sort(key=lambda surprise: (surprise.is_explained, surprise.test))

        def needs_answer(surprise: Surprise) -> bool:
            return not surprise.is_explained and self._needs_answer(surprise)

        self._try_in_collected_order(self._batch(doubtful, _all_up_to, needs_answer), _all_up_to)

    def _needs_answer(self, surprise: Surprise) -> bool:
        return self._thorough or not self._is_settled or self._has_cut_short(surprise)

    def _has_cut_short(self, surprise: Surprise) -> bool:
        return surprise.ending in (Ending.HUNG, Ending.CRASHED)

    def _batch(
        self,
        surprises: Sequence[Surprise],
        tests_for: Callable[[int], list[int]],
        needs_answer: Callable[[Surprise], bool],
    ) -> list[Surprise]:
        """The first surprise if it needs an answer, and those after it that add little time."""
        batch: list[Surprise] = []
        tests: set[int] = set()
        allowance = self._cheap_seconds
        for surprise in surprises:
            if surprise.test not in tests:
                more = [test for test in tests_for(surprise.test) if test not in tests]
                if batch or not needs_answer(surprise):
                    allowance -= self._trials.seconds_for(more)
                if allowance < 0:
                    break
                tests.update(more)
            batch.append(surprise)
        return batch

    def _try_in_collected_order(
        self, surprises: Sequence[Surprise], tests_for: Callable[[int], list[int]]
    ) -> None:
        tests: set[int] = set()
        for surprise in sorted(surprises, key=lambda surprise: -surprise.test):
            if surprise.test not in tests:
                tests.update(tests_for(surprise.test))
        if not tests:
            return
        trial = self._trials.run(sorted(tests))
        answers = {surprise: trial.shows(surprise) for surprise in surprises}
        if all(shows is None for shows in answers.values()):
            raise GaveUpError("a fresh process did not get as far as this test")
        for surprise, shows in answers.items():
            if shows:
                self._note_confirmed(surprise, trial)
            elif shows is not None:
                self._note_cleared(surprise, trial)

    def _note_confirmed(self, surprise: Surprise, trial: Trial) -> None:
        after_everything = trial.tests.index(surprise.test) == surprise.test
        self._findings.confirmed[surprise] = after_everything
        if surprise.ending.is_red and (after_everything or surprise.is_explained):
            self._is_settled = True

    def _note_cleared(self, surprise: Surprise, trial: Trial) -> None:
        self._findings.confirmed.pop(surprise, None)
        self._cleared[surprise] = trial
        if surprise.ending is Ending.SKIPPED and trial.endings[surprise.test] is Ending.FAILED:
            self._findings.hid_a_failure = True
        if surprise.ending is Ending.HUNG:
            self._trials.expect_quick(surprise.test, trial.seconds.get(surprise.test, 0.0))

    def _reproduce(self) -> list[Surprise]:
        """Replay our order. Returns the cleared surprises that come again."""
        waiting = [each for each in self._case.surprises if each not in self._findings.confirmed]
        came_again = set()
        while waiting:  # Once for each xdist worker.
            trial = self._trials.run(self._case.our_order_up_to(waiting[-1].test))
            replayed = set(trial.tests)
            for surprise in waiting:
                shows = trial.shows(surprise)
                if shows and list(trial.tests[: surprise.test + 1]) == _all_up_to(surprise.test):
                    # It was only traced, and needs no tracer to fail.
                    self._cleared.pop(surprise, None)
                    self._note_confirmed(surprise, trial)
                elif shows:
                    came_again.add(surprise)
                elif shows is not None:
                    self._findings.flaky.append(surprise)
            waiting = [surprise for surprise in waiting if surprise.test not in replayed]
        if self._cleared and not came_again and not self._findings.flaky:
            raise GaveUpError("a replay of this order did not get as far as this test")
        return [surprise for surprise in self._cleared if surprise in came_again]

    def _blame_the_tracer(self) -> None:
        """What seems flaky may have noticed the tracer. Only a traced trial can tell."""
        flaky = self._findings.flaky
        if not flaky or TRACED_FROM not in self._case.run.settings:
            return
        tests = [surprise.test for surprise in flaky]
        for _ in range(_STEADY_PASSES):
            traced = self._trials.run(tests, traced=True)
            suspects = [each for each in flaky if each.test in tests and traced.shows(each)]
            if not suspects:
                return
            plain = self._trials.run(tests)
            tests = [each.test for each in suspects if plain.shows(each) is False]
            if not tests:
                return
        for surprise in [each for each in flaky if each.test in tests]:
            flaky.remove(surprise)
            self._findings.dependences.append(Dependence(surprise, Rule.UNTRACED))

    def _find_culprits(self, victims: list[Surprise]) -> None:
        searches = 0
        while victims and (self._thorough or searches < _MOST_SEARCHES):
            searches += 1
            victim, *victims = victims
            dependence = self._examine(victim)
            if dependence is None:
                self._findings.flaky.append(victim)
            else:
                self._findings.dependences.append(dependence)
                victims = self._not_covered(dependence, victims)

    def _examine(self, victim: Surprise) -> Dependence | None:
        """None if it turns out to be flaky after all."""
        cleared_by = self._cleared[victim].tests
        good = cleared_by[: cleared_by.index(victim.test) + 1]
        bad = self._case.our_order_up_to(victim.test)
        with suppress(GaveUpError):
            if any(self._shows(victim, good) for _ in range(_STEADY_PASSES)):
                return None
            alone_is_bad = len(good) > 1 and self._shows_after(victim, [])
            if alone_is_bad:
                if (needed := self._search(victim, good[:-1], wanted=False)) is not None:
                    return Dependence(victim, Rule.NEEDS, needed)
            elif (harmful := self._search(victim, bad[:-1], wanted=True)) is not None:
                return Dependence(victim, Rule.HARMED, harmful)
            elif not self._shows(victim, bad):
                return None
        return Dependence(victim, Rule.FILE)

    def _search(self, victim: Surprise, suspects: Sequence[int], *, wanted: bool) -> int | None:
        """Bisect for one test after which the surprise shows, or does not show, as `wanted`."""
        is_proven = False
        while len(suspects) > 1:
            half = len(suspects) // 2
            is_proven = self._shows_after(victim, suspects[half:]) is wanted
            suspects = suspects[half:] if is_proven else suspects[:half]
        if suspects and (is_proven or self._shows_after(victim, suspects) is wanted):
            return suspects[0]
        return None

    def _shows_after(self, victim: Surprise, tests: Sequence[int]) -> bool | None:
        """What it is already known to need runs too, or no search could find a second cause."""
        needed = [test for test in self._case.needed_by(victim.test) if test not in tests]
        return self._shows(victim, [*needed, *tests, victim.test])

    def _shows(self, surprise: Surprise, tests: Sequence[int]) -> bool | None:
        return self._trials.run(tests).shows(surprise)

    def _not_covered(self, found: Dependence, victims: list[Surprise]) -> list[Surprise]:
        """The victims that this finding's lesson would not protect as well."""
        keys = self._case.keys
        key = keys[found.surprise.test]
        if found.rule is Rule.FILE:
            return [other for other in victims if file_of(keys[other.test]) != file_of(key)]
        others = [each for each in victims if function_of(keys[each.test]) != function_of(key)]
        if others and found.rule is Rule.HARMED and found.culprit is not None:
            tests = [other.test for other in others if other.test != found.culprit]
            with suppress(GaveUpError):
                trial = self._trials.run([found.culprit, *tests])
                return [other for other in others if not trial.shows(other)]
        return others


def _all_up_to(test: int) -> list[int]:
    return list(range(test + 1))
