"""Breaks and mends a copy of the shop, then races plain pytest on a fault that is new."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path
from xml.etree import ElementTree

# File, correct code, faulty code.
EARLIER_FAULTS = [
    ("money.py", "+ 50)", "+ 0)"),
    ("calendar.py", "< 5", "< 6"),
    ("text.py", "text.lower()", "text"),
]
NEW_FAULT = ("money.py", "(cents * percent + 50) // 100", "cents // 100 * percent")
PLUGIN = ("-p", "dynamic_tcp")


def run_tests(shop, *flags):
    """The position of each failure and the seconds of testing until it, and the number of tests."""
    command = [sys.executable, "-B", "-m", "pytest", "--junit-xml=results.xml", *flags]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(
        command, cwd=shop, env=environment, capture_output=True, text=True, check=False
    )
    if done.returncode not in (0, 1) or not (shop / "results.xml").exists():
        sys.exit(done.stdout + done.stderr)
    cases = list(ElementTree.parse(shop / "results.xml").iter("testcase"))
    ends = accumulate(float(case.get("time")) for case in cases)
    timeline = enumerate(zip(cases, ends, strict=True), 1)
    return [
        (position, end) for position, (case, end) in timeline if case.find("failure") is not None
    ], len(cases)


@contextmanager
def broken(shop, name, correct, faulty):
    file = shop / "shop" / name
    source = file.read_text()
    file.write_text(source.replace(correct, faulty))
    yield
    file.write_text(source)


def main():
    with tempfile.TemporaryDirectory() as folder:
        shop = shutil.copytree(
            Path(__file__).parent,
            Path(folder, "shop"),
            ignore=shutil.ignore_patterns(".*", "__pyc*"),
        )
        print(
            "Building a history: each fault is made, tested, mended and tested again.", flush=True
        )
        run_tests(shop, *PLUGIN)
        for fault in EARLIER_FAULTS:
            with broken(shop, *fault):
                failures, tests = run_tests(shop, *PLUGIN)
            print(f"  a fault in {fault[0]} fails {len(failures)} of {tests} tests", flush=True)
            run_tests(shop, *PLUGIN)
        with broken(shop, *NEW_FAULT):
            (plain, _), (ours, _) = run_tests(shop), run_tests(shop, *PLUGIN)
    print(f"\nA new fault in {NEW_FAULT[0]}:\n\n{'failure':10}{'plain pytest':22}with the plugin")
    for number, pair in enumerate(zip(plain, ours, strict=True), 1):
        cells = (f"test {position:2} at {seconds:.2f} s" for position, seconds in pair)
        print(f"{number:<10}{'     '.join(cells)}")


if __name__ == "__main__":
    main()
