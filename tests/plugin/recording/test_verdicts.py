"""What is stored of tests that do something unusual."""

import pytest

from tests.plugin.guarding.guarded import wait_until
from tests.project import checked


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests came with pytest 9")
def test_a_test_with_subtests_takes_the_time_of_them_all(project):
    loop = "    for _ in range(3):\n        with subtests.test(): time.sleep(0.1)"
    project.write(test_m=f"import time\ndef test_a(subtests):\n{loop}")
    project.run()
    assert float(project.exported()[0]["duration"]) > 0.25


def test_a_rerun_by_the_flaky_plugin_is_marked(project):
    wobbly = "def test_b(tries=[]): tries.append(1); assert len(tries) > 1"
    project.write(test_m=checked("a") + f"import flaky\n@flaky.flaky\n{wobbly}")
    assert project.run("-p", "flaky").code == 0
    assert project.verdicts() == {"a": "pass", "b": "flaky"}


def test_sigterm_ends_the_run_as_ever_and_is_no_tests_fault(project):
    slow = "import time; open('begun', 'w').close(); time.sleep(600)"
    project.write(test_m=checked("a") + checked("b", body=slow))
    process = project.start()
    wait_until((project.root / "begun").exists)
    process.terminate()
    assert project.finish(process).code == -15
    assert [(row["test"], row["verdict"]) for row in project.exported()] == [
        ("test_m.py::test_a", "pass")
    ]
