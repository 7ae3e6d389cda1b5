from benchmarks.commits import RedState, Result, figures


def ran(tests, cpu_seconds=1.0):
    return Result(list(tests), set(), True, cpu_seconds)


def test_the_figures_count_only_tests_that_plain_pytest_has():
    rows = [
        {"plain": ran("abcd", 2.0), "affected": ran("ab"), "testmon": ran("ax", 3.0)},
        {"plain": ran("abcd", 2.0), "affected": ran(""), "testmon": ran("abc", 3.0)},
    ]
    states = [RedState("tests only", ["testmon"], (0.5, 0.25)), RedState("source only", [], None)]
    cells = [2, "25%", "50%", "0.50", "1.50", 2, 0, 1, "50.0%, 25.0%", ""]
    assert list(figures(rows, states)) == cells


def test_a_failure_that_never_comes_counts_as_last():
    assert [ran("abcd").share_until(failures) for failures in ({"b", "d"}, {"x"})] == [0.5, 1]
