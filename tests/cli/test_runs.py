from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.notes.dependence import (
    DependencyKind,
    OrderDependency,
    dependencies_to_note,
)
from tests.cli.samples import TESTS, figures
from tests.project import checked


def test_a_listed_id_can_be_replayed_and_forgotten_with_all_that_it_taught(project, command):
    project.write(test_m=checked("a", "b"))
    project.run()
    project.run(fail="test_b")
    red = command("runs").stdout.splitlines()[-1].split()[0]
    project.run(f"--tcp-replay={red}", fail="test_b")
    facts = [(run["tests"], run["failed"], run["order"]) for run in figures(command, "runs")]
    assert facts == [(2, 0, "chosen"), (2, 1, "chosen"), (2, 1, "replayed")]

    assert "there is no run 'abcdefg'" in command("forget", red, "abcdefg", code=2).stderr
    assert command("forget", red, "last").stdout == "Forgot 2 runs.\n"
    assert (len(figures(command, "runs")), project.run().names) == (1, ["a", "b"])


def test_order_dependencies_or_everything_can_be_forgotten_but_not_by_accident(project, command):
    project.learn("a", "", tests=TESTS)
    dependency = OrderDependency(DependencyKind.POLLUTED, *TESTS, "", 0.0)
    with StoreFolder(project.store).writing() as store:
        store.set_note(Note.DEPENDENCIES, dependencies_to_note([dependency]))
    command("forget", code=2)
    assert command("forget", "--lessons").stdout == "Forgot 1 order dependency.\n"
    assert command("forget", "--order-dependencies").stdout == "Forgot 0 order dependencies.\n"
    assert len(project.runs()) == 2
    command("forget", "--all")
    assert project.runs() == []
