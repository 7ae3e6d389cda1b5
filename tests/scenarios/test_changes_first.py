"""What the user sees after an edit: the order of the tests, and the lines that explain it."""

from tests.impact.ordering import COLLECTED, PRICE, edit, set_up


def test_the_header_counts_the_changes_and_names_what_no_test_reaches(project):
    set_up(project, PRICE + "def unused():\n    return 111\n")
    project.run()
    edit(project)
    assert project.run().ours[1:] == [
        "2 functions changed; 1 test covers the change",
        "changed, but no test is known to cover it: lib.unused",
    ]


def test_the_tests_that_nothing_points_to_keep_collected_order(project):
    slow_first = "import time\ndef test_slow(): time.sleep(0.1)\ndef test_quick(): pass"
    set_up(
        project,
        "",
        "import money; money.price()",
        files={"money.py": PRICE, "test_b.py": slow_first},
    )
    project.run()
    edit(project)
    assert project.run().names == ["target", *COLLECTED[:-1], "slow", "quick"]


def test_a_failure_brings_up_tests_with_a_like_footprint(project):
    fails = "import os, lib\ndef test_0():\n    assert lib.price() and not os.environ['FAIL']"
    set_up(
        project, files={"test_0.py": fails, "test_b.py": "import lib\ndef test_b(): lib.price()"}
    )
    project.run()
    names = project.run(fail="yes").names
    assert (names[0], sorted(names[1:3])) == ("0", ["b", "target"])


def test_a_changed_doctest_runs_first(project):
    set_up(project, files={"zlib_docs.py": "def f():\n    '>>> 999\\n999'\n"})
    project.run("--doctest-modules")
    edit(project, "999", "888")
    assert project.run("--doctest-modules").names[0] == "zlib_docs.f"


def test_another_version_of_a_package_leads_to_the_code_that_imports_it(project):
    set_up(project, "from slugger import slug\ndef link():\n    return slug\n", "lib.link()")
    project.ini("pythonpath = .venv")
    record = ".venv/python_slugger-1.0.dist-info"
    project.write({".venv/slugger.py": "slug = 1", f"{record}/RECORD": "slugger.py,,"})
    project.run()
    (project.root / record).rename(project.root / record.replace("1.0", "2.0"))
    assert "1 installed package changed; 1 test covers the change" in project.run().ours


def test_depends_leads_from_files_to_tests_also_later_and_outside_git(project):
    set_up(project, files={"schema/v1/shop.sql": "1", "docs/a.txt": ""})
    project.ini("dynamic_tcp_depends =", "  docs -> test_a.py", "  schema/*.sql -> *::test_target")
    project.run()
    project.write({"schema/v1/shop.sql": "22"})
    assert project.run("test_a.py").names == COLLECTED[:-1]
    assert project.run().names[0] == "target"
    why = project.command("why", "test_z.py::test_target").stdout
    assert "since `schema/v1/shop.sql` changed" in why


def test_a_line_of_depends_with_no_arrow_is_refused(project):
    project.ini("dynamic_tcp_depends =", "  a -> b", "  schema tests")
    result = project.run()
    assert (result.code, "pytest.ini: 'schema tests' is not accepted" in result.out) == (4, True)


def test_a_failure_that_a_change_explains_costs_one_short_verification_run(project):
    set_up(project, body="assert lib.price() == 100 + 11")
    project.run()
    edit(project)
    result = project.run("-x", may_rerun=True)
    assert (result.code, result.names) == (1, ["target"])
    assert [check.names for check in result.verifications] == [COLLECTED]
