from pytest_dynamic_tcp.cli.analysis.coverage import about_coverage, covering_tests
from pytest_dynamic_tcp.store.folder import StoreFolder


def test_the_tests_that_cover_a_file_a_class_or_a_function_are_found(project):
    project.write(
        lib="class Cart:\n    def total(self): pass\ndef price(): pass\ndef unused(): pass\n",
        test_m="import lib\ndef test_a(): lib.Cart().total()\ndef test_b(): lib.price()\n",
    )
    project.run("--tcp-affected")
    a, b = "test_m.py::test_a", "test_m.py::test_b"
    expected = {"": [a, b], "Cart": [a], "Cart::total": [a], "price": [b], "unused": [], "x": None}
    with StoreFolder(project.store).reading() as store:
        assert {name: covering_tests(store, "lib.py", name) for name in expected} == expected
        assert covering_tests(store, "other.py", "") is None


def test_the_answer_lists_the_tests_or_says_that_there_is_none():
    assert list(about_coverage("lib.py", ["a"])) == ["1 test covers lib.py:", "  a"]
    assert next(about_coverage("lib.py", [])) == "No test is known to run or read lib.py."
