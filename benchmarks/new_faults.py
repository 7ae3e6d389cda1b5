"""How soon a new fault is found in a real project, and what a green run costs there.

Usage: python -m benchmarks.new_faults FOLDER PACKAGE [-- PYTEST ARGUMENT...]

It works on a copy of FOLDER. Each contender first sees green runs. Then each change rewrites four
`if` conditions in PACKAGE, and negates one of them. Prints Markdown.
"""

import argparse
import ast
import random
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

from .measure import ENVIRONMENT, PYTEST, cost_of, instructions_of

OURS = ["-p", "dynamic_tcp"]
CONTENDERS = {
    "plain": [],
    "ours": OURS,
    "affected": [*OURS, "--tcp-affected"],
    "no-guard": [*OURS, "--tcp-guard=off"],
    "no-footprints": [*OURS, "--tcp-trace=off"],
    "testmon": ["-p", "testmon.pytest_testmon", "--testmon-noselect"],
    "selecting": ["-p", "testmon.pytest_testmon", "--testmon"],
    "ranking": ["-p", "pytest_ranking.plugin", "--rank", "--rank-weight=1-1-1"],
}
STATE = (".dynamic_tcp", ".pytest_cache", ".testmondata*")
EDITS = 4
TRIES_PER_FAULT = 20


class Find(NamedTuple):
    place: int
    seconds: float
    """From the start of the process to the first failure."""
    exit_seconds: float


class Project:
    def __init__(self, original, package, arguments, scratch):
        self.root, self._scratch, self._arguments = scratch / "project", scratch, arguments
        shutil.copytree(
            original, self.root, ignore=shutil.ignore_patterns(".git", "__pycache__", *STATE)
        )
        subprocess.run("git init -q && git add -A", shell=True, cwd=self.root, check=True)
        shutil.copy(Path(__file__).with_name("stopwatch.py"), scratch)
        self.package = self.root / package
        paths = [scratch, self.package.parent]
        self._variables = {"PYTHONPATH": ":".join(map(str, paths)), "STOPWATCH": f"{scratch}/log"}
        files = sorted(self.package.rglob("*.py"))
        own = [file for file in files if "test" not in str(file.relative_to(self.root))]
        self.sources = {file: file.read_bytes() for file in own}
        self._conditions = [(file, at) for file in own for at in conditions(self.sources[file])]
        if len(self._conditions) < EDITS:
            sys.exit(f"{original / package} is no folder with {EDITS} or more `if` conditions")

    def change(self, seed=None, *, faulty=False):
        """With no seed, it undoes the last change."""
        lines = {file: source.split(b"\n") for file, source in self.sources.items()}
        chosen = [] if seed is None else random.Random(seed).sample(self._conditions, EDITS)
        for number, (file, node) in enumerate(chosen):
            line, start, end = lines[file][node.lineno - 1], node.col_offset, node.end_col_offset
            nots = b"not " * (1 if faulty and number == 0 else 2)
            lines[file][node.lineno - 1] = b"%b(%b(%b))%b" % (
                line[:start],
                nots,
                line[start:end],
                line[end:],
            )
        self.write({file: b"\n".join(parts) for file, parts in lines.items()})

    def write(self, sources):
        for file, source in sources.items():
            if file.read_bytes() != source:
                file.write_bytes(source)
                for compiled in file.parent.glob(f"__pycache__/{file.stem}.*"):
                    compiled.unlink()

    def require_green(self):
        """A test that fails anyway would count as finding every fault, and flatter any order."""
        done = subprocess.run(
            [*self._command("plain"), "-q"],
            cwd=self.root,
            env=ENVIRONMENT | self._variables,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            sys.exit(f"{done.stdout}{done.stderr}the tests must pass before a fault is put in")

    def compile(self):
        """So that no contender pays for it."""
        cost_of([*self._command("plain"), "--collect-only"], self.root, self._variables)

    def cost(self, contender, *, counted):
        if counted:
            return instructions_of(self._command(contender), self.root, self._variables) / 1e9
        return cost_of(self._command(contender), self.root, self._variables).cpu

    def find(self, contender, timeout):
        """None if no test fails, or if the run does not end in time."""
        log = self._scratch / "log"
        log.write_text("")
        began = time.time()
        try:
            subprocess.run(
                [*self._command(contender), "-x", "-p", "stopwatch"],
                cwd=self.root,
                env=ENVIRONMENT | self._variables,
                capture_output=True,
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            return None
        if not (found := log.read_text().split()):
            return None
        return Find(int(found[0]), float(found[1]) - began, time.time() - began)

    def save(self, name):
        copy_state(self.root, self._scratch / name)

    def restore(self, name):
        copy_state(self._scratch / name, self.root)

    def _command(self, contender):
        return [*PYTEST, "--tb=no", *CONTENDERS[contender], *self._arguments]


def conditions(source):
    ifs = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.If))
    return [node.test for node in ifs if node.test.lineno == node.test.end_lineno]


def copy_state(source, target):
    target.mkdir(exist_ok=True)
    for pattern in STATE:
        for path in target.glob(pattern):
            (shutil.rmtree if path.is_dir() else Path.unlink)(path)
        for path in source.glob(pattern):
            (shutil.copytree if path.is_dir() else shutil.copy)(path, target / path.name)


def teacher_of(contender):
    """The contender whose green runs this one starts from."""
    return "ours" if CONTENDERS[contender][:2] == OURS else contender


def learn(project, contenders, *, counted):
    """Prints what the green runs cost, and returns the cost of a plain one."""
    cost = partial(project.cost, counted=counted)
    unit = "billion instructions" if counted else "s of CPU time"
    project.save("nothing")
    project.require_green()
    plain = cost("plain")
    project.save("plain")
    print(f"A green run takes plain pytest {plain:.1f} {unit}. As a multiple of that:\n")
    for name in dict.fromkeys(teacher_of(name) for name in contenders if name != "plain"):
        project.restore("nothing")
        line = f"- {name}: the first run {cost(name) / plain:.2f}"
        if name == "ours":
            line += f", with no change {cost(name) / plain:.2f}"
        project.save(name)
        if name == "ours":
            size = (project.root / ".dynamic_tcp/history.sqlite3").stat().st_size
            project.change(0)
            project.compile()
            line += f", after a change {cost(name) / plain:.2f}; {size / 1e6:.1f} MB"
            project.change()
        print(line, flush=True)
    return plain


def race(project, contenders, faults, timeout):
    """Yields a `Find` for each contender, on each fault that plain pytest finds."""
    tries = TRIES_PER_FAULT * faults
    for seed in range(tries):
        if not faults:
            return
        project.change(seed, faulty=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", project.package], check=True)
        finds = []
        for name in contenders:
            project.restore(teacher_of(name))
            if (find := project.find(name, timeout)) is None:
                print(f"fault {seed} is left out: no failure under {name}", file=sys.stderr)
                break
            finds.append(find)
        else:
            faults -= 1
            print(
                seed,
                *(f"{x.place}, {x.seconds:.1f} s, {x.exit_seconds:.1f} s" for x in finds),
                sep=" | ",
                file=sys.stderr,
            )
            yield finds
    if faults:
        sys.exit(f"too few of {tries} faults were found: do the tests use {project.package.name}?")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("package", help="relative to the folder")
    parser.add_argument("arguments", nargs="*")
    parser.add_argument(
        "--count", action="store_true", help="only count the instructions of green runs"
    )
    parser.add_argument("--faults", type=int, default=20, help="0 measures only green runs")
    parser.add_argument("--contenders", default="ours,testmon,ranking", help=", ".join(CONTENDERS))
    options = parser.parse_intermixed_args()
    contenders = ["plain", *options.contenders.split(",")]
    with tempfile.TemporaryDirectory() as scratch:
        project = Project(options.folder, options.package, options.arguments, Path(scratch))
        timeout = 10 + 3 * learn(project, contenders, counted=options.count)
        if options.count or not options.faults:
            return
        rows = list(race(project, contenders, options.faults, timeout))
    print("\n| | median place | mean place | mean time to the failure | to the exit |")
    print("|---|--:|--:|--:|--:|")
    for name, finds in zip(contenders, zip(*rows, strict=True), strict=False):
        places, seconds, exits = zip(*finds, strict=True)
        times = f"{mean(seconds):.1f} s | {mean(exits):.1f} s"
        print(f"| {name} | {median(places):,g} | {mean(places):,.0f} | {times} |")


if __name__ == "__main__":
    main()
