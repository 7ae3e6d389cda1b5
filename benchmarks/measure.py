"""What the benchmarks share: timing a process, and made-up suites and histories.

Only a command that succeeds is measured. A red run would also pay for the guard's second process.
"""

import os
import random
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from pytest_dynamic_tcp.ranking.training import refresh_cache
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.run import Run

TESTS_PER_FILE = 100
PYTEST = [sys.executable, "-m", "pytest"]
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
} | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
# On Linux a child's peak memory starts at its parent's, so a small process in between does the
# measuring.
_METER = (
    "import resource, subprocess, sys; "
    "code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL); "
    "r = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(code, r.ru_utime + r.ru_stime, r.ru_maxrss)"
)


class Cost(NamedTuple):
    cpu: float
    wall: float
    mebibytes: float


def cost_of(command, folder, variables=()):
    start = time.perf_counter()
    out = subprocess.check_output(
        [sys.executable, "-Sc", _METER, *map(str, command)],
        cwd=folder,
        env=ENVIRONMENT | dict(variables),
    )
    code, cpu, peak = map(float, out.split())
    if code:
        sys.exit(f"{command} exited with {code:.0f}")
    return Cost(
        cpu, time.perf_counter() - start, peak / (1 << (20 if sys.platform == "darwin" else 10))
    )


def run_steadily(command, folder, variables=()):
    """Returns its stderr. An idle BLAS thread would spin, for a time that differs in each run."""
    steady = {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
    environment = ENVIRONMENT | steady | dict(variables)
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{command} exited with {done.returncode}")
    return done.stderr


def instructions_of(command, folder, variables=()):
    """With those of its child processes, whose stderr a test may read: valgrind keeps off it."""
    valgrind = ["valgrind", "--tool=cachegrind", "--cache-sim=no", "--trace-children=yes"]
    with tempfile.TemporaryDirectory() as logs:
        outputs = [f"--cachegrind-out-file={logs}/%p.counts", f"--log-file={logs}/%p.log"]
        run_steadily([*valgrind, *outputs, *command], folder, variables)
        text = "".join(log.read_text() for log in Path(logs).glob("*.counts"))
    return sum(map(int, re.findall(r"^summary: (\d+)", text, re.M)))


def least(costs):
    return Cost(*map(min, zip(*costs, strict=True)))


def node_ids(tests):
    return [
        f"tests/test_part{test // TESTS_PER_FILE:04}.py::test_case_{test:06}"
        for test in range(tests)
    ]


def write_suite(folder, bodies):
    (folder / "tests").mkdir(parents=True)
    (folder / "pytest.ini").write_text("[pytest]\n")
    files = {}
    for node_id, body in zip(node_ids(len(bodies)), bodies, strict=True):
        file, name = node_id.split("::")
        files.setdefault(file, ["import time\n"]).append(f"def {name}(): {body}\n")
    for file, lines in files.items():
        (folder / file).write_text("".join(lines))


def clustered_runs(tests, runs, seconds=None):
    """Each run has three of forty clusters failing, an order of its own and noisy durations."""
    source, keys = random.Random(0), node_ids(tests)
    clusters = [source.sample(range(tests), min(15, max(1, tests // 100))) for _ in range(40)]
    for number in range(runs):
        verdicts = bytearray(tests)
        for test in (test for cluster in source.sample(clusters, 3) for test in cluster):
            verdicts[test] = 1
        durations = [
            (seconds[test] if seconds else 0.0002) * source.uniform(0.8, 1.3)
            for test in range(tests)
        ]
        order = source.sample(range(tests), tests)
        yield Run(
            f"{number:032}",
            str(number),
            keys,
            bytes(verdicts),
            durations,
            float(number),
            order=order,
        )


def write_history(folder, runs):
    with StoreFolder(folder).writing() as store:
        for run in runs:
            store.add(run)
        refresh_cache(store, [])
