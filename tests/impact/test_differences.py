"""Footprints are carried over from one version of a file to the next."""

from tests.impact.ordering import COLLECTED, OTHER, edit, set_up, set_up_traced, traced_last
from tests.impact.traced import impact_of, invalidated


def test_footprints_follow_a_function_that_is_renamed_and_moved(project):
    body = "():\n    a = 1\n    b = 2\n    c = 3\n    return 111\n"
    set_up(project, f"def old{body}price = old\n")
    project.run()
    project.write(lib=f"{OTHER}from money import new\nprice = new\n", money=f"def new{body}")
    project.run("test_a.py")
    project.run("test_z.py", "--tcp-trace=off")
    edit(project)
    assert impact_of(project).pending["test_z.py::test_target"].reason == "`money.new` changed"


def test_footprints_outlast_edits_that_were_never_traced(project):
    set_up_traced(project)
    filler = "".join(f"def added{n}():\n    return {n}\n" for n in range(50))
    project.write(lib=f"{filler}def price():\n    net = 111\n    return net\n{OTHER}")
    assert invalidated(project) == ["target"]


def test_comments_layout_and_a_docstring_that_nothing_reads_move_no_test(project):
    set_up_traced(project)
    project.write(lib=f"{OTHER}# Prices.\ndef price():\n    'Net.'\n    return (\n        111)\n")
    result = project.run()
    assert (result.names, len(result.ours), traced_last(project)) == (COLLECTED, 1, [])
    edit(project)
    assert invalidated(project) == ["target"]


def test_a_file_that_cannot_be_parsed_costs_only_its_own_signal(project):
    set_up(
        project,
        files={"conftest.py": "try:\n    import odd\nexcept Exception:\n    pass"},
    )
    (project.root / "odd.py").write_bytes("# coding: latin-1\nNAME = 'é'\n".encode("latin-1"))
    project.run()
    edit(project)
    (project.root / "odd.py").write_bytes(b"def (\xff")
    assert project.run().names[0] == "target"
