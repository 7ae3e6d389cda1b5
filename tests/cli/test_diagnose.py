from pytest_dynamic_tcp.cli.diagnose import _order_to_diagnose
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.run import ORDERED_BY, Run


def test_by_default_the_newest_reordered_run_is_diagnosed(project):
    with StoreFolder(project.store).writing() as store:
        for number, order in enumerate(["chosen", "chosen", "collected"]):
            name = str(number) * 32
            store.add(Run(name, name, ["a"], b"\0", [1.0], number, settings={ORDERED_BY: order}))
        assert _order_to_diagnose(None, store).source == "run 11111111"
        assert _order_to_diagnose("last", store).source == "run 22222222"


def test_an_unknown_run_is_refused(command):
    assert "'gone.txt' is not a file" in command("diagnose", "gone.txt", code=2).stderr
