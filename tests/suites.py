"""Random suites with fixtures of every scope, run with us and in plain pytest."""

import json
import os
import random
from collections import Counter

import pytest

from tests import warm

SCOPES = ["session", "package", "module", "class", "function"]
LISTENER = """
import json

EVENTS = []

def pytest_runtest_logreport(report):
    EVENTS.append(("report", f"{report.nodeid} {report.when} {report.outcome}"))

def pytest_unconfigure(config):
    if session := config.pluginmanager.get_plugin("dynamic_tcp_session"):
        EVENTS.extend(("warning", text) for text in session.notices.warnings.values())
    (config.rootpath / "events.json").write_text(json.dumps(EVENTS))
"""


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.files = {"pytest.ini": "[pytest]\n", "listener.py": LISTENER}
        self.names = 0
        self.density = self.random.choice([0.15, 0.3, 0.6])
        self.folder("", {}, 0)

    def name(self):
        self.names += 1
        return self.names

    def chance(self, p):
        return self.random.random() < p

    def fixtures(self, visible, indent=""):
        """Adds to `visible`, which maps names to scopes."""
        text = ""
        while self.chance(self.density + 0.1):
            name, scope = f"f{self.name()}", self.random.choice(SCOPES)
            label, needs = (
                name,
                [n for n, s in visible.items() if SCOPES.index(s) <= SCOPES.index(scope)],
            )
            needs = self.random.sample(needs, 1) if needs and self.chance(0.4) else []
            if visible and self.chance(0.15):  # It overrides another, and may build on it.
                name = self.random.choice(list(visible))
                scope, needs = visible[name], [name] * self.chance(0.5)
            params = [1, 2] if self.chance(0.2) else None
            visible[name] = scope
            arguments = ", ".join(["self"] * bool(indent) + needs)
            # pytest 9.2 wants a wide fixture in a class to be a classmethod or a static one.
            static = f"{indent}@staticmethod\n" if indent and pytest.version_tuple >= (9, 1) else ""
            text += (
                f"{indent}@pytest.fixture(scope={scope!r}, params={params}, "
                f"autouse={self.chance(0.15)})\n{static}"
                f"{indent}def {name}({', '.join(needs) if static else arguments}):\n"
                f"{indent}    EVENTS.append(('up', {label!r})); yield; "
                f"EVENTS.append(('down', {label!r}))\n"
            )
        return text

    def tests(self, visible, indent=""):
        text = ""
        for _ in range(self.random.randint(1, 3)):
            uses = [name for name in visible if self.chance(self.density)][:2]
            marks = ["skip"] * self.chance(0.05) + ["xfail"] * self.chance(0.05)
            if self.chance(0.15):
                marks.append("parametrize('x', [1, 2])")
                uses.append("x")
            elif uses and self.chance(0.15):
                scope = self.random.choice([None, None, "module", "function"])
                marks.append(
                    f"parametrize({uses[0]!r}, [{self.random.randint(1, 3)}], "
                    f"indirect=True, scope={scope!r})"
                )
            text += "".join(f"{indent}@pytest.mark.{mark}\n" for mark in marks)
            arguments = ", ".join(["self"] * bool(indent) + uses)
            text += f"{indent}def test_{self.name()}({arguments}): assert {not self.chance(0.2)}\n"
        return text

    def cls(self, visible, indent=""):
        visible, inner = dict(visible), indent + "    "
        text = (
            f"{indent}@pytest.mark.keep_order\n" * self.chance(0.1)
            + f"{indent}class Test{self.name()}:\n"
        )
        text += self.fixtures(visible, inner) + self.tests(visible, inner)
        return text + (
            self.cls(visible, inner) + self.tests(visible, inner) if self.chance(0.15) else ""
        )

    def folder(self, path, visible, depth):
        visible, start = dict(visible), "import pytest\nfrom listener import EVENTS\n"
        self.files[f"{path}conftest.py"] = start + self.fixtures(visible)
        for _ in range(self.random.randint(1, 2)):
            local = dict(visible)
            parts = [self.fixtures(local)]
            parts += [
                self.random.choice([self.tests, self.cls])(local)
                for _ in range(self.random.randint(1, 2))
            ]
            self.files[f"{path}test_{self.name()}.py"] = start + "".join(parts)
        for _ in range(self.random.randint(0, 2 - depth)):
            child = f"{path}{self.random.choice('az')}{self.name()}/"
            self.files[f"{child}__init__.py"] = ""
            self.folder(child, visible, depth + 1)


def events_of(root, *args):
    flags = ["-p", "listener", "-p", "no:cacheprovider", "--assert=plain", "--tb=no", "-s", *args]
    variables = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTHONPATH": str(root)}
    code = warm.run("pytest", flags, cwd=root, env=variables, stdout=os.devnull, stderr=os.devnull)
    log = root / "events.json"
    events = [*json.loads(log.read_text()), ("exit", code)]
    log.unlink()
    return Counter(map(tuple, events))


def compare_with_plain(root, seed):
    """What differs, in words. Our first run makes the history that the later ones react to."""
    for name, text in Generator(seed).files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    plain, differences = events_of(root), []
    for flags in (
        ["--tcp-static=random"],
        ["--tcp-static=random", "--tcp-scheduler=cp"],
        [f"--tcp-granularity={('auto', 'test', 'class', 'module')[seed % 4]}"],
    ):
        ours = events_of(root, "-p", "dynamic_tcp", "--tcp-guard=off", f"--tcp-seed={seed}", *flags)
        for event in plain.keys() | ours.keys():
            kind, name = event
            if kind in ("report", "exit", "warning") and ours[event] != plain[event]:
                differences.append(f"{flags}: {event} {ours[event]} times, not {plain[event]}")
            if kind == "up" and ours[event] != ours["down", name]:
                differences.append(f"{flags}: {name} is not torn down once for each setup")
            may_grow = kind != "up" or "--tcp-granularity=test" in flags
            if ours[event] > plain[event] and not may_grow:
                differences.append(
                    f"{flags}: {name} is set up {ours[event]} times, not {plain[event]}"
                )
    return differences
