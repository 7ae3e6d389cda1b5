"""A generated project goes through many edits, and the flag is red whenever plain pytest is."""

import os
import random
import re

import pytest

from tests.impact.selecting import FLAG

PROJECTS = int(os.environ.get("DYNAMIC_TCP_TEST_SUITES", "1"))
EDITS = 20
SIZE = 3
MODULE = """
import functools, pathlib
C = {constant}

def f0(x):
    if x:
        return {yes}
    return C + {no}

def f1(x):
    y = {first}
    if x:
        y += {more}
    {branch} y:
        y += 1
    {indent}y += 3
    return y

def double(function):
    return lambda: 2 * function()

{decorator}
def wrapped():
    return 7

STEPS = []
{first_step}
{second_step}

if C >= 0:
    LEVEL = 1
{otherwise}
    LEVEL = 2

def {helper}():
    return 9

def total():
    return {called}() + LEVEL + STEPS[0]

def build():
    return {built}

TABLE = build()

class Box:
    size = {size}
    def get(self):
        return self.size

class Crate(Box):
    {override}

@functools.cache
def cached():
    return {cached}

def read():
    return int(pathlib.Path(__file__).with_name("d{n}.txt").read_text())
"""
CONFTEST = """
import os, pytest, m0

@pytest.fixture(scope="module")
def shared(): return m0.f0(1)

STARTED = []

def pytest_runtest_call():
    STARTED.append(1)
    if len(STARTED) == 2 and "STOP" in os.environ:
        os._exit(3) if os.environ["STOP"] == "kill" else pytest.exit("stop")
"""


STRUCTURE = {
    "branch": ["if", "elif"],
    "indent": ["", "    "],
    "decorator": ["", "@double"],
    "order": [("STEPS.append(1)", "STEPS.append(2)"), ("STEPS.append(2)", "STEPS.append(1)")],
    "otherwise": ["else:", ""],
    "names": [("helper", "helper"), ("renamed", "renamed"), ("helper", "wrapped")],
    "override": ["pass", "size = 5", "def get(self): return 4"],
}
"""Control flow, nesting, decorators, order and names, each with its variants."""


class Generated:
    """Modules of small functions, whose values flow through calls, constants, classes and files.

    An edit alters a number, a call or the structure. The tests expect the values of some earlier
    moment, so most edits break a few of them, until the edit is taken back or they are updated.
    """

    def __init__(self, project, rng):
        self.project, self.rng = project, rng
        self.slots = {}
        self.tests = {name: self._call(SIZE) for name in range(8 * SIZE)}
        self.write_modules()
        self.update_tests()

    def _call(self, below):
        """An expression that uses one of the modules below this one."""
        module, argument = f"m{self.rng.randrange(below)}", self.rng.randrange(2)
        uses = ["f0({})", "f1({})", "f1({})", "C", "TABLE", "Box().get()", "cached()", "read()"]
        uses += ["wrapped()", "total()", "Crate().get()"]
        return f"{module}.{self.rng.choice(uses).format(argument)}"

    def _term(self, module):
        if module and self.rng.random() < 0.5:
            return self._call(module)
        return str(self.rng.randrange(1000))

    def _source(self, n):
        names = "constant", "yes", "no", "first", "more", "built", "size", "cached"
        slots = {name: self.slots.setdefault((n, name), self._term(n)) for name in names}
        slots |= {x: self.slots.setdefault((n, x), STRUCTURE[x][0]) for x in STRUCTURE}
        slots["first_step"], slots["second_step"] = slots["order"]
        slots["helper"], slots["called"] = slots["names"]
        imports = "".join(f"import m{lower}\n" for lower in range(n))
        return imports + MODULE.format(n=n, **slots)

    def write_modules(self):
        for n in range(SIZE):
            data = self.slots.setdefault((n, "data"), "1")
            self.project.write({f"m{n}.py": self._source(n), f"d{n}.txt": data})

    def update_tests(self):
        """They are made to expect what the modules give now."""
        modules = {}
        for n in range(SIZE):
            path = self.project.root / f"m{n}.py"
            scope = {"__file__": str(path), **modules}
            exec(path.read_text().replace("import m", "# "), scope)
            modules[f"m{n}"] = type(
                "Module", (), {k: staticmethod(v) for k, v in scope.items() if "__" not in k}
            )
        files = {f"test_{n}": ["import m0, m1, m2, pytest"] for n in range(SIZE + 1)}
        for name, call in self.tests.items():
            value = eval(call, modules)
            forms = [
                f"def test_{name}(): assert {call} == {value}",
                f"def test_{name}(): assert {call} == {value}",
                f"@pytest.mark.parametrize('v', [{call}], ids='v')\n"
                f"def test_{name}(v): assert v == {value}",
                f"def test_{name}(shared): assert shared == {modules['m0'].f0(1)}",
                f"def test_{name}(): assert {call} == {value}",
            ]
            files[f"test_{name % len(files)}"].append(forms[name % len(forms)])
        self.project.write(**{name: "\n".join(lines) for name, lines in files.items()})

    def edit(self):
        module, name = slot = self.rng.choice(sorted(self.slots))
        if name in STRUCTURE:
            others = [each for each in STRUCTURE[name] if each != self.slots[slot]]
            self.slots[slot] = self.rng.choice(others)
        else:
            self.slots[slot] = self._term(0 if name == "data" else module)
        self.write_modules()

    def add_or_remove_a_test(self):
        name = self.rng.randrange(9 * SIZE)
        if self.tests.pop(name, None) is None:
            self.tests[name] = self._call(SIZE)
        self.update_tests()


def failed(result):
    """Return the failures on the screen, which leaves out those of verification runs."""
    return set(re.findall(r"^(?:FAILED|ERROR) (\S+)", result.out, re.MULTILINE))


def some_partial_run(project, rng):
    flag = rng.choice([[], [FLAG]])
    args, env = rng.choice(
        [
            (["-x"], {}),
            (["-k", str(rng.randrange(10))], {}),
            ([f"test_{rng.randrange(SIZE)}.py"], {}),
            (["--lf"], {}),
            (["--tcp-readonly"], {}),
            ([], {"STOP": "exit"}),
            ([], {"STOP": "kill"}),
        ]
    )
    project.run(*flag, *args, env=env)


@pytest.mark.parametrize("seed", range(PROJECTS))
def test_whenever_plain_pytest_is_red_so_is_the_next_whole_run_with_the_flag(project, seed):
    rng = random.Random(seed)
    project.write(conftest=CONFTEST)
    generated = Generated(project, rng)
    if seed % 2 == 0:
        project.git("init", "-q")
        project.commit()
    assert project.run().code == 0
    branch, tests = dict(generated.slots), dict(generated.tests)
    red = partial = 0
    for step in range(EDITS):
        kind = rng.random()
        if kind < 0.6:
            generated.edit()
        elif kind < 0.85:
            generated.add_or_remove_a_test()
        else:  # A switch to another branch.
            branch, generated.slots = generated.slots, branch
            tests, generated.tests = generated.tests, tests
            generated.write_modules()
            generated.update_tests()
        if rng.random() < 0.5:
            some_partial_run(project, rng)
        if rng.random() < 0.5:
            plain, ours = project.plain("-p", "no:cacheprovider"), project.run(FLAG)
            assert (ours.code, failed(ours)) == (plain.code, failed(plain)), (step, ours.out)
            red += plain.code
            partial += 0 < len(ours.order) < len(plain.order)
    assert red
    assert partial
