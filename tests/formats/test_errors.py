from pytest_dynamic_tcp.formats.errors import InputError, examples


def test_an_error_names_file_and_line_and_is_safe_to_print():
    assert str(InputError("bad \x1b", "a.csv", 3)) == "a.csv, line 3: bad \\x1b"


def test_only_a_few_values_are_quoted_and_a_long_one_is_cut():
    assert examples(["x" * 999, *"abcd"]) == f"'{'x' * 120}...', 'a', 'b' and 2 more"
