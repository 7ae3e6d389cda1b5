"""Allure's results of a first attempt that is rerun."""

import json

import pytest

from tests.plugin.guarding.guarded import READ, WRITE, module


@pytest.mark.parametrize("flags", [[], ["-p", "xdist", "-n", "1"]], ids=str)
def test_only_the_first_attempts_own_allure_results_are_moved_into_the_history(project, flags):
    other_program = "os.system('echo theirs > allure/theirs.txt')"
    source = module(writer=f"{WRITE}; {other_program}", reader=READ)
    project.write({"allure/older.txt": ""}, test_m=source)
    assert project.run("-p", "allure_pytest", "--alluredir=allure", *flags).rerun

    def statuses(folder):
        files = folder.glob("*result.json")
        return sorted(json.loads(file.read_text())["status"] for file in files)

    assert statuses(project.root / "allure") == ["passed", "passed"]
    assert statuses(project.store / "history.first-attempt") == ["broken", "passed"]
    assert sorted(file.stem for file in project.root.glob("*/*.txt")) == ["older", "theirs"]
