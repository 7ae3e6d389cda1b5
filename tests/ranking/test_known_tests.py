from pytest_dynamic_tcp.ranking.known_tests import KnownTests


def test_a_test_keeps_the_row_of_its_first_sight():
    known = KnownTests()
    assert known.rows(["b", "a", "b"]).tolist() == [0, 1, 0]
    assert known.rows(["c", "a"]).tolist() == [2, 1]
    assert known.rows([]).tolist() == []


def test_a_key_gives_the_function_class_module_and_folder():
    families = {
        "x/test_a.py::test_f[1]": [1, 0, 1, 1],
        "x/test_a.py::test_f[a::b]": [1, 0, 1, 1],
        "x/test_b.py::TestIt::test_f": [0, 1, 2, 1],
        "test_c.py::test_f": [0, 0, 3, 2],
        "17": [0, 0, 0, 0],
    }
    known = KnownTests()
    known.rows(list(families))
    assert known.families.T.tolist() == list(families.values())
    assert known.modules == {"x/test_a.py": 1, "x/test_b.py": 2, "test_c.py": 3}
