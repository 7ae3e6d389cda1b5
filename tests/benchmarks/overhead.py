"""What the plugin costs beside plain pytest: `python -m tests.benchmarks.overhead [CASE...]`.

Prints Markdown.
"""

import argparse
import random
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from .measure import PYTEST, clustered_runs, cost_of, least, node_ids, write_history, write_suite

OURS = ["-p", "dynamic_tcp", "--tcp-keep=0"]
CONTENDERS = {
    "plain": [],
    "default": OURS,
    "cp": [*OURS, "--tcp-static=recent-failure", "--tcp-scheduler=cp"],
    "pytest-ranking": ["-p", "pytest_ranking", "--rank"],
}
XDIST = ("-p", "xdist", "-n", "2")
ONE = (node_ids(1)[0],)


@dataclass(frozen=True)
class Case:
    title: str
    tests: int
    runs: int
    flags: tuple = ()
    failing: bool = False
    uneven: bool = False
    more_tries: float = 1

    def seconds(self):
        source = random.Random(0)
        return [source.lognormvariate(-3, 1.4) for _ in range(self.tests)] if self.uneven else None

    def bodies(self):
        if self.uneven:
            return [f"time.sleep({seconds:.4f})" for seconds in self.seconds()]
        source = random.Random(0)
        return [
            "assert False" if self.failing and source.random() < 0.5 else "pass"
            for _ in range(self.tests)
        ]


CASES = {
    "10k": Case("10,000 tests, 200 runs", 10_000, 200, more_tries=2),
    "20k": Case("20,000 tests, 15 runs", 20_000, 15),
    "100k": Case("100,000 tests, 30 runs", 100_000, 30, more_tries=2 / 3),
    "one": Case("one test, the 10,000 by 200 store", 10_000, 200, ONE, more_tries=6),
    "half": Case("10,000 tests, half failing (`--tb=no`)", 10_000, 200, ("--tb=no",), failing=True),
    "xdist": Case("`-n 2`, 10,000 tests (wall)", 10_000, 200, XDIST),
    "uneven": Case("`-n 2`, 300 green tests of uneven length (wall)", 300, 30, XDIST, uneven=True),
}


def prepare(case, folder):
    """A project in git whose last run was a real one, which each try has to learn."""
    write_suite(folder, case.bodies())
    (folder / ".gitignore").write_text("__pycache__\n")
    for command in ["init", "-q"], ["add", "-A"]:
        subprocess.run(["git", *command], cwd=folder, check=True)
    write_history(folder / ".dynamic_tcp", clustered_runs(case.tests, case.runs, case.seconds()))
    cost_of([*PYTEST, *OURS, *case.flags], folder)
    shutil.copytree(folder / ".dynamic_tcp", folder / ".start")


def one_try(folder, flags):
    shutil.rmtree(folder / ".dynamic_tcp")
    shutil.copytree(folder / ".start", folder / ".dynamic_tcp")
    return cost_of([*PYTEST, *flags], folder)


def compare(case, folder, contenders, tries):
    prepare(case, folder)
    size = (folder / ".start/history.sqlite3").stat().st_size
    rounds = [
        [one_try(folder, [*CONTENDERS[name], *case.flags]) for name in contenders]
        for _ in range(round(tries * case.more_tries))
    ]
    plain, *others = map(least, zip(*rounds, strict=True))
    clock = "wall" if case.flags == XDIST else "cpu"
    cells = [
        f"{getattr(cost, clock) / getattr(plain, clock):.2f}x, "
        f"{cost.mebibytes - plain.mebibytes:+.0f} MiB"
        for cost in others
    ]
    store = f"{size / (case.tests * case.runs + (1 if case.flags == ONE else case.tests)):.1f}"
    print(
        f"| {case.title} | {getattr(plain, clock):.2f} s | {' | '.join(cells)} | {store} |",
        flush=True,
    )


def start_up(folder, tries):
    """Planning for 1,000 tests and running two of them, which leaves little but start-up."""
    flags = ("-k", "case_000000 or case_000001")
    for runs in 100, 1000:
        prepare(Case("", 1000, runs, flags), folder / str(runs))
    rounds = [
        [one_try(folder / str(runs), [*OURS, *flags]) for runs in (100, 1000)]
        for _ in range(3 * tries)
    ]
    few, many = map(least, zip(*rounds, strict=True))
    print(
        f"\nA run of two tests costs {many.cpu / few.cpu:.2f} times as "
        f"much with 1,000 runs stored as with 100."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", help=f"of {', '.join(CASES)} and start-up; all by default"
    )
    parser.add_argument("--tries", type=int, default=3)
    parser.add_argument(
        "--default-only", action="store_true", help="leave out cp and pytest-ranking"
    )
    options = parser.parse_args()
    contenders = list(CONTENDERS)[
        : 2 if options.default_only else 4 if find_spec("pytest_ranking") else 3
    ]
    print(
        f"| case | {' | '.join(contenders)} | store, bytes a verdict |\n"
        f"{'|---' * (len(contenders) + 2)}|"
    )
    for name in options.cases or [*CASES, "start-up"]:
        with tempfile.TemporaryDirectory() as folder:
            if name == "start-up":
                start_up(Path(folder), options.tries)
            else:
                compare(CASES[name], Path(folder), contenders, options.tries)


if __name__ == "__main__":
    main()
