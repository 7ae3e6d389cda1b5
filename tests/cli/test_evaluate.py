import csv
import random

import pytest

from tests.cli.samples import HEADER, SCORED, WARM_UP_RUNS, figures
from tests.project import checked
from tests.shared_data import data_folder


@pytest.mark.parametrize(
    ("flags", "apfd", "apfdc", "first"),
    [
        (["--strategy=collected"], 1 - 3 / 4 + 1 / 8, 1 - (3 + 9) / 2 / 10, 0.5),
        (["--strategy=optimal"], 1 - 1.5 / 4 + 1 / 8, 1 - (1 + 4) / 2 / 10, 0.2),
        (
            ["--strategy=optimal", "--objective=count"],
            1 - 1.5 / 4 + 1 / 8,
            1 - (2 + 5) / 2 / 10,
            0.4,
        ),
        (["--strategy=worst", "--objective=count"], 1 - 3.5 / 4 + 1 / 8, 1 - (6 + 9) / 2 / 10, 0.8),
    ],
)
def test_the_metrics_of_one_run_worked_by_formula(project, command, flags, apfd, apfdc, first):
    project.write({"h.csv": HEADER + WARM_UP_RUNS + SCORED})
    expected = {
        "history": "h",
        "strategy": flags[0][11:],
        "runs": 1,
        "apfd": apfd,
        "apfdc": apfdc,
        "first_failure": first,
    }
    assert figures(command, "evaluate", "h.csv", *flags) == [pytest.approx(expected)]


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ([], "16 runs in all"),
        (["--strategy=best+cp"], "STATIC is one of"),
        (["--k=-1"], "a number from 0"),
        (["--history-length=0"], "'0' is not accepted"),
        (["--paper", "--objective=time"], "--paper implies --objective count"),
    ],
)
def test_what_cannot_be_evaluated_is_explained(project, command, flags, complaint):
    project.write({"h.csv": HEADER + SCORED})
    assert complaint in command("evaluate", "h.csv", *flags, code=2).stderr


@pytest.mark.parametrize(
    ("strategy", "flags"),
    [
        ("learned+adaptive", []),
        ("recent-failure+cp", []),
        ("recent-failure+cp", ["k=auto", "history-length=auto"]),
    ],
)
def test_evaluate_and_real_pytest_choose_the_same_orders(project, command, strategy, flags):
    source = random.Random(1)
    names = [f"{m}{n}" for m in "abc" for n in range(5)]
    project.write(
        app="", **{f"test_{m}": checked(*(name for name in names if name[0] == m)) for m in "abc"}
    )
    clusters = [source.sample(names, 3) for _ in range(4)]
    project.learn(
        *(" ".join(source.choice(clusters)) for _ in range(15)),
        tests=[f"test_{n[0]}.py::test_{n}" for n in names],
    )
    static, scheduler = strategy.split("+")
    real = []
    for number in range(2):
        project.write(app=f"edit = {number}")
        failing = " ".join(f"test_{name}" for name in source.choice(clusters))
        options = (
            f"--tcp-{flag}" for flag in [f"static={static}", f"scheduler={scheduler}", *flags]
        )
        real += project.run("--tcp-trace=off", *options, fail=failing).order
    command(
        "evaluate",
        "--strategy",
        strategy,
        "--orders",
        "orders.csv",
        *(f"--{flag}" for flag in flags),
    )
    with (project.root / "orders.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["test"] for row in rows] == real
    assert list(rows[0].items())[:3] == [
        ("history", "store"),
        ("strategy", strategy),
        ("run", project.runs()[15].id),
    ]


@pytest.mark.parametrize(
    ("name", "counts", "runs", "apfds"),
    [
        (
            "abb-paintcontrol",
            "89 352 22,260 (25,594) 15.2 (19.4)%",
            208,
            [0.906, 0.885, 0.783, 0.094, 0.738],
        ),
        (
            "abb-iofrol",
            "1,941 320 27,664 (32,260) 17.9 (28.8)%",
            181,
            [0.850, 0.816, 0.629, 0.150, 0.406],
        ),
    ],
)
def test_the_papers_table_and_experiment_are_reproduced(command, name, counts, runs, apfds):
    file = data_folder("histories") / f"{name}.csv.gz"
    assert " ".join(command("stats", file).stdout.split()).endswith(counts)
    rows = [
        row for row in figures(command, "evaluate", "--paper", file) if row["strategy"] != "random"
    ]
    assert [row["runs"] for row in rows] == [runs] * 5
    for row, expected in zip(rows, apfds, strict=True):
        assert row["apfd"] == pytest.approx(
            expected, abs=0.01 if row["strategy"] == "random+cp" else 0.003
        )


def test_a_plot_is_saved(project, command):
    project.write({"h.csv": HEADER + WARM_UP_RUNS + SCORED})
    command("evaluate", "h.csv", "--strategy=collected", "--plot=plot.png")
    assert (project.root / "plot.png").read_bytes().startswith(b"\x89PNG")
