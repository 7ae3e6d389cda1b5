import pytest

from pytest_dynamic_tcp.cli.analysis.evaluation import mean_scores, run_scores, stats
from pytest_dynamic_tcp.cli.analysis.simulation import Contender, SimulationSettings, simulate
from pytest_dynamic_tcp.schedule.strategy import Strategy
from pytest_dynamic_tcp.store.run import History, Run, Verdict


def run_of(tests, *verdicts):
    return Run("0", "0", list(tests), bytes(verdicts), [1.0] * len(tests))


def test_each_strategy_gets_its_mean_over_the_runs_with_a_pass_and_a_failure():
    runs = [run_of("abcd", 0, 0, 0, 1), run_of("abcd", 0, 0, 0, 0), run_of("abcd", 0, 1, 0, 0)]
    history = History("shop", runs)
    contenders = [Contender.parse(name, Strategy()) for name in ("collected", "optimal")]
    means = mean_scores(
        run_scores(history, simulate(history, contenders, SimulationSettings(warm_up=0)))
    )
    assert means["runs"].tolist() == [2, 2]
    assert means["first_failure"].tolist() == pytest.approx([0.75, 0.25])
    assert means["red_runs_50"].tolist() == [0.5, 1]


def test_only_the_raw_counts_include_a_repeated_test():
    run = run_of("aabc", Verdict.FAIL, Verdict.PASS, Verdict.FAIL, Verdict.NONE)
    assert stats([History("shop", [run])]).to_numpy().tolist() == [["shop", 2, 1, 2, 1, 3, 2]]
