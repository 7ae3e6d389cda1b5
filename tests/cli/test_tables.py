import re

from tests.cli.samples import HEADER, SCORED, TESTS, WARM_UP_RUNS


def test_the_default_compares_four_orders_shows_budgets_and_says_what_was_gained(project, command):
    project.write({"h.csv": HEADER + WARM_UP_RUNS + SCORED.replace("x,", "w,") + SCORED})
    out = command("evaluate", "h.csv").stdout
    rows = [line.split() for line in out.splitlines() if re.match(r"\S+  +\d+%? ", line)]
    assert [row[0] for row in rows] == ["learned+adaptive", "collected", "random", "optimal"] * 2
    assert rows[5][1:] == ["0%", "0%", "50%", "0%", "0%", "100%"]
    assert rows[7][1:] == ["0%", "50%", "50%", "0%", "100%", "100%"]
    out = " ".join(out.split())
    assert "over 2 red runs, the plugin would have shown the first failure after" in out
    assert "5.0 s (50% of the run) in collected order" in out


def test_evaluate_fits_80_columns(project, command):
    project.learn(*["a", "b"] * 10, tests=TESTS)
    out = command(
        "evaluate",
        "--strategy=recent-failure+adaptive",
        "--strategy=learned+adaptive",
        "--strategy=collected",
    ).stdout
    assert 60 < max(map(len, out.splitlines())) <= 80


def test_several_histories_get_a_table_of_their_mean(project, command):
    project.write(dict.fromkeys(["a.csv", "b.csv"], HEADER + WARM_UP_RUNS + SCORED))
    out = command("evaluate", "a.csv", "b.csv", "--strategy=collected").stdout
    assert (
        "mean of 2:\n"
        "strategy   runs  APFD  APFDc  first failure\n"
        "collected     2 0.375  0.400          50.0%\n"
    ) in out
