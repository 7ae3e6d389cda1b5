"""Shows, on a copy of a small shop, a new fault found first and a hidden dependency caught."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

PLUGIN = ("-p", "dynamic_tcp")
CORRECT = "(cents * percent + 50) // 100"
FAULTY = "cents // 100 * percent"


def run_tests(shop, *flags):
    command = [sys.executable, "-B", "-m", "pytest", "--junit-xml=results.xml", *flags]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, cwd=shop, env=environment, capture_output=True, text=True)
    if done.returncode not in (0, 1):
        sys.exit(done.stdout + done.stderr)
    return done


def first_failure(shop, *flags):
    run_tests(shop, "-x", *flags)
    cases = list(ElementTree.parse(shop / "results.xml").iter("testcase"))
    seconds = sum(float(case.get("time")) for case in cases)
    return f"test {len(cases):2}, after {seconds:.2f} s"


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def show(done, *phrases):
    for line in done.stdout.splitlines():
        if any(phrase in line for phrase in phrases):
            print(f"   {line.removeprefix('dynamic-tcp: ').strip('= ')}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        ignored = shutil.ignore_patterns(".*", "__pyc*")
        shop = shutil.copytree(Path(__file__).parent, Path(folder, "shop"), ignore=ignored)
        print("1. One green run, from which the plugin learns what each test executes.", flush=True)
        show(run_tests(shop, *PLUGIN), " passed in ")

        print(
            "2. A fault in money.py, where nothing has ever failed. The first failure:", flush=True
        )
        edit(shop / "shop/money.py", CORRECT, FAULTY)
        print(f"   plain pytest:    {first_failure(shop)}")
        print(f"   with the plugin: {first_failure(shop, *PLUGIN, '--tcp-readonly')}")
        edit(shop / "shop/money.py", FAULTY, CORRECT)

        print(
            "3. A harmless edit brings forward a test that needs another to run first.", flush=True
        )
        edit(shop / "shop/wishlist.py", "len(WISHES)", "sum(1 for _ in WISHES)")
        done = run_tests(shop, *PLUGIN)
        show(
            done, "it needs tests/test_wishlist.py::test_add to", "this is a repeat", " passed in "
        )
        print(f"   exit code {done.returncode}")


if __name__ == "__main__":
    main()
