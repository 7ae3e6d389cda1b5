"""What the plugin costs, in instructions and system calls, beside plain pytest and pytest-ranking.

Usage: python -m tests.benchmarks.instructions. It needs valgrind and strace, and prints Markdown.

The tests are empty, the history is red, and nothing has been edited. Child processes count too.
"""

import argparse
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from .measure import ENVIRONMENT, PYTEST, clustered_runs, write_history, write_suite

CONTENDERS = {
    "plain": [],
    "ours": ["-p", "dynamic_tcp"],
    "pytest-ranking": ["-p", "pytest_ranking.plugin", "--rank"],
}
SIZES = (1, 500, 2500)
VARIABLES = ENVIRONMENT | {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
"""An idle BLAS thread spins, for a time that differs from run to run."""
VALGRIND = ["valgrind", "--tool=cachegrind", "--cache-sim=no", "--trace-children=yes"]


def prepare(folder, tests, contenders):
    """A project in git, with 20 made-up red runs and then a real one of each contender."""
    write_suite(folder, ["pass"] * tests)
    (folder / ".gitignore").write_text("__pycache__\n.start\n")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for command in ["init"], ["add", "-A"], [*identity, "commit", "-m", "start"]:
        subprocess.run(["git", *command], cwd=folder, check=True, capture_output=True)
    write_history(folder / ".dynamic_tcp", clustered_runs(tests, 20))
    for name in contenders:
        run([], name, folder)
    shutil.copytree(folder / ".dynamic_tcp", folder / ".start")


def run(tool, contender, folder):
    """Returns what the tool has printed."""
    if (folder / ".start").exists():
        shutil.copytree(folder / ".start", folder / ".dynamic_tcp", dirs_exist_ok=True)
    command = [*tool, *PYTEST, *CONTENDERS[contender]]
    return subprocess.run(
        command, cwd=folder, env=VARIABLES, capture_output=True, text=True, check=True
    ).stderr


def count(contender, folder):
    """Instructions, and system calls."""
    with tempfile.TemporaryDirectory() as logs:
        run([*VALGRIND, f"--cachegrind-out-file={logs}/%p"], contender, folder)
        text = "".join(log.read_text() for log in Path(logs).iterdir())
    instructions = sum(map(int, re.findall(r"^summary: (\d+)", text, re.M)))
    total = run(["strace", "-f", "-c"], contender, folder).splitlines()[-1]
    return instructions, int(total.split()[3])


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--ours-only", action="store_true", help="leave out pytest-ranking")
    contenders = list(CONTENDERS)[: 2 if parser.parse_args().ours_only else None]
    counts = {}
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            prepare(Path(folder), size, contenders)
            counts[size] = [count(name, Path(folder)) for name in contenders]
    one, few, many = SIZES
    further = [
        [(more - less) / (many - few) for more, less in zip(*pair, strict=True)]
        for pair in zip(counts[many], counts[few], strict=True)
    ]
    rows = {"a run of one test": counts[one], f"a run of {few} tests": counts[few]}
    print(f"| | {' | '.join(contenders)} |\n|---{'|--:' * len(contenders)}|")
    for title, ((plain, calls), *others) in (rows | {"each further test": further}).items():
        cells = [f"{plain / 1e6:,.1f} million, {calls:,.0f}"]
        cells += (f"{theirs / plain:.2f} times, {more - calls:+,.0f}" for theirs, more in others)
        print(f"| {title} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
