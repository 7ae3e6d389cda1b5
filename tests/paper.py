"""The paper's Algorithm 1, word for word and in exact fractions: the oracle for `cp`."""

from fractions import Fraction


def algorithm_1(static_order, history, verdicts, k="0.8", history_length=15):
    """`history` lists runs and `verdicts` is one more, each a dict from test to "pass" or "fail".

    Yield each test as it is picked, with the scores of all pending tests at that moment.
    """
    runs = history[-history_length:]
    scores = {test: Fraction(1, n) for n, test in enumerate(static_order, 1)}
    while scores:
        j = max(scores, key=scores.get)  # The first of equals, which is the better rank.
        yield j, dict(scores)
        del scores[j]
        verdict = verdicts.get(j)
        alike = [run for run in runs if verdict and run.get(j) == verdict]
        for t in scores if alike else ():
            step = Fraction(k) * Fraction(sum(run.get(t) == verdict for run in alike), len(alike))
            scores[t] += step if verdict == "fail" else -step


def paper_order(*args, **kwargs):
    return [test for test, _ in algorithm_1(*args, **kwargs)]
