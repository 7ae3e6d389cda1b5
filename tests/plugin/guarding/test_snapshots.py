"""What the guard is told of a real run."""

from pytest_dynamic_tcp.store.folder import StoreFolder
from pytest_dynamic_tcp.store.notes.dependence import DependencyKind, OrderDependency
from tests.plugin.guarding.guarded import SHARING_A_FILE, module
from tests.project import checked


def test_a_mark_accounts_only_for_the_skip_that_pytest_makes_of_it(project):
    marks = {
        "none": "skipif(None, reason='')",
        "text": "skipif('0')",
        "false": "xfail(False, reason='')",
        "strict": "xfail(strict=1)",
    }
    source = module(skips="pytest.skip()", xfails="pytest.xfail()")
    for name, mark in marks.items():
        source += f"@pytest.mark.{mark}\ndef test_{name}(): pytest.skip()\n"
    project.write(test_m=source + "@pytest.mark.skip\ndef test_marked(): pass\n")
    assert project.run().code == 0
    with StoreFolder(project.store).reading() as store:
        verified = store.known_outcomes().skips
    assert set(verified) == {f"test_m.py::test_{name}" for name in ("skips", "xfails", *marks)}


def test_a_failure_on_a_worker_spares_no_verification_of_a_serial_run(project):
    project.write(test_a=module(giver="state.add(1)", other="pass"))
    project.write(test_b=module(taker="assert state", more="pass"))
    assert project.run("-p", "xdist", "-n2", "--dist=loadfile").code == 1
    assert project.run().code == 0


def test_a_failure_under_a_keyword_filter_spares_no_verification_of_a_full_run(project):
    project.write(test_m=checked("left_out", "b", "c"))
    assert project.run("-k", "not left_out", fail="test_b").code == 1
    assert project.run(fail="test_b").verifications


def test_an_ordered_block_is_finished(project):
    project.write(test_m=checked("create", "use", "delete"), test_z=checked("z"))
    project.ini("dynamic_tcp_keep_order = test_m.py")
    result = project.run(fail="test_use")
    assert [check.names for check in result.verifications] == [["create", "use", "delete"]]


def test_a_candidate_state_setter_is_chosen_by_its_footprint(project):
    lib = "def table(): return 1\ndef convert(): return table() * 1"
    slow = "time.sleep(0.16)"
    project.write(lib=lib, test_a=module(load=f"import lib; lib.table(); {slow}"))
    project.write(test_b=module(other=slow), test_c=module(use="import lib; lib.convert()"))
    project.run(reverse=False)
    project.write(lib=f"{lib} / 0")
    result = project.run("-x", reverse=False)
    assert (result.names, result.verifications[0].names) == (["use"], ["load", "use"])


def test_the_third_recent_run_that_finds_an_order_dependency_leaves_only_whole_files_to_move(
    project,
):
    project.write(test_m=SHARING_A_FILE, test_n=checked("other"))
    with StoreFolder(project.store).writing() as store:
        store.add_dependencies(
            [
                OrderDependency(DependencyKind.FILE, f"test_{when}.py::test", "", "", when)
                for when in (1.0, 2.0)
            ]
        )
    assert project.run().rerun
    assert "whole files only" in project.run().ours[0]
