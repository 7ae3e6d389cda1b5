import pytest

from pytest_dynamic_tcp import nodeids


@pytest.mark.parametrize("file", ["test_a.py", "app/[slug]/test_a.py"])
@pytest.mark.parametrize("parameters", ["", "[1]", "[a::b[c]/d.py]"])
def test_a_node_id_comes_apart_whatever_its_folder_and_parameters_hold(file, parameters):
    node_id = f"{file}::TestA::test_b{parameters}"
    assert nodeids.file_of(node_id) == file
    assert nodeids.without_file(node_id) == f"TestA::test_b{parameters}"
    assert nodeids.with_file(node_id, "x.py") == f"x.py::TestA::test_b{parameters}"
    assert nodeids.function_of(node_id) == f"{file}::TestA::test_b"
    assert nodeids.parent_of(node_id) == f"{file}::TestA"
    assert nodeids.names_of(node_id) == ["TestA", "test_b"]
    assert nodeids.short_name_of(node_id) == f"test_b{parameters}"
    assert nodeids.has_parameters(node_id) == bool(parameters)


def test_a_name_from_another_tool_has_no_file():
    assert not nodeids.has_file("17[fast]")
    assert nodeids.function_of("17[fast]") == nodeids.last_name_of("17[fast]") == "17"
    assert nodeids.parent_of("17[fast]") == ""
