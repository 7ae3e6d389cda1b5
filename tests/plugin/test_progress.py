"""What is on the screen while the tests run."""

import re

import pytest

from tests.project import checked

SUGAR = ("-p", "sugar", "--force-sugar")


def announced(result):
    return [line for line in result.ours if line.startswith("failed: ")]


def test_a_failure_is_on_the_screen_while_later_tests_still_run(project):
    wait = "import os, time\n    while not os.path.exists('seen'): time.sleep(0.01)"
    project.write(test_m="def test_a(): raise KeyError('gone')\n" + checked("b", body=wait))
    process = project.start(env={"PYTHONUNBUFFERED": None})
    line = next(line for line in process.stdout if b"failed" in line)
    (project.root / "seen").touch()
    assert line == b"dynamic-tcp: failed: test_m.py::test_a - KeyError: 'gone'\n"
    assert project.finish(process).code == 1


@pytest.mark.parametrize(
    ("flags", "lines"),
    [
        ((), 3),
        (("--tcp-announce=1", "-v"), 1),
        (("-p", "xdist", "-n1"), 3),
        (("--tcp-announce=0",), 0),
        (("-q",), 0),
        (SUGAR, 0),
    ],
    ids=str,
)
def test_the_first_few_are_announced_unless_the_screen_is_not_ours(project, flags, lines):
    project.write(test_m=checked(*"abcde", body="assert 0"))
    assert len(announced(project.run(*flags))) == lines


def test_on_github_there_is_an_annotation_with_all_that_is_special_escaped(project):
    source = "import pytest\n@pytest.mark.parametrize('x', ['a,b'])\ndef test_a(x):\n    x = 1\n"
    project.write(test_m=source + "    raise ValueError('100%\\n::warning::no')")
    github = {"GITHUB_ACTIONS": "true", "GITHUB_WORKSPACE": str(project.root.parent)}
    lines = project.run("--tb=no", "-rN", env=github).out.splitlines()
    assert [line for line in lines if line.startswith("::")] == [
        "::error file=project/test_m.py,line=5,title=test_m.py%3A%3Atest_a[a%2Cb]"
        "::ValueError: 100%25"
    ]


def test_files_are_named_where_tests_run_in_collected_order_and_not_where_they_interleave(project):
    project.write(test_m=checked("a", "b", "c"), test_n=checked("d", "e", "f"))

    def named(*flags):
        return re.findall(r"^(test_\w)\.py [.F]+", project.run(*flags).out, re.M)

    assert named() == ["test_m", "test_n"]
    project.write(test_n=checked("d", "e", "f", "new"))
    assert named() == ["test_m", "test_n"]
    order = [f"test_{file}.py::test_{name}" for file, name in ("ma", "nd", "mb", "ne", "mc", "nf")]
    project.write({"order.txt": "\n".join(order)})
    assert len(named("--tcp-replay=order.txt")) < 3


def test_the_cursor_of_pytest_sugar_stays_on_the_screen(project):
    project.write(**{f"test_{number}": checked("a", "b") for number in range(40)})
    out = project.run(*SUGAR, "--tcp-static=random", "--tcp-seed=1").out
    assert 0 < max(map(int, re.findall(r"\x1b\[(\d+)A", out))) < 24
