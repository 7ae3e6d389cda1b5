from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.impact.words import MOST_MATCHES, WordIndex, sections_of, terms_of
from pytest_dynamic_tcp.store.footprints.fingerprints import word_of

MODULE = '''import pytest
CASES = [1]

@pytest.mark.parametrize(
    "n", CASES
)
def test_a(n):
    def inner(): pass
    assert """
def not_a_function(): pass
"""

class TestB:
    size = 1
    @staticmethod
    async def test_c(): pass
'''


def index_of(tmp_path, bodies, keys=None):
    source = "".join(f"def test_{name}(): {body}\n" for name, body in bodies.items())
    (tmp_path / "test_m.py").write_text(source)
    keys = keys or [f"test_m.py::test_{name}" for name in bodies]
    return WordIndex(tmp_path, keys, range(len(keys)))


def best(index, *terms):
    return list(index.best_tests(index.scores(dict.fromkeys(terms, 1.0)), terms))


def test_a_section_holds_its_decorators_its_inner_functions_and_its_long_strings():
    assert [(each.names, each.lines) for each in sections_of(MODULE)] == [
        (("import",), range(1, 2)),
        (("CASES",), range(2, 4)),
        (("test_a",), range(4, 13)),
        (("TestB",), range(13, 15)),
        (("TestB", "test_c"), range(15, 18)),
    ]


@given(st.lists(st.sampled_from(["def a", "class B", "@", "x", "    ", "\n", '"""', "\r\n", "ü"])))
def test_the_sections_of_any_text_cover_it_line_by_line(parts):
    text = "".join(parts)
    sections = list(sections_of(text))
    assert "".join(each.text for each in sections) == text + "\n"
    assert [x for each in sections for x in each.lines] == list(range(1, text.count("\n") + 2))


def test_terms_are_identifiers_and_their_parts_but_no_keywords():
    assert terms_of("return parse_HTTPDate(x)") == {"parse_httpdate", "parse", "http", "date"}


def test_a_rarer_word_counts_for_more_and_a_common_one_for_nothing(tmp_path):
    bodies = dict.fromkeys("abcdef", "shop") | {"b": "shop.tax", "c": "shop.tax", "e": "shop.vip"}
    assert best(index_of(tmp_path, bodies), "shop", "tax", "vip") == [4, 1, 2]


def test_the_cases_of_one_function_leave_room_for_others_and_a_matching_one_leads(tmp_path):
    cases = [f"test_m.py::test_a[{'vip' if n == 7 else n}]" for n in range(100)]
    keys = [*cases, *(f"test_m.py::test_{name}" for name in "bcd")]
    index = index_of(tmp_path, {"a": "tax", "b": "tax(more)", "c": "0", "d": "0"}, keys)
    found = best(index, "tax", "vip")
    assert (found[:3], len(found)) == ([7, 100, 99], MOST_MATCHES)


def test_a_digest_leads_back_to_a_word_that_some_test_uses(tmp_path):
    index = index_of(tmp_path, {"a": "price(is_strict=1)"})
    assert index.terms_for(map(word_of, ["is_strict", "unused"])) == {"is_strict", "strict"}


def test_a_term_leads_to_the_tests_that_have_it_in_their_name_or_their_text(tmp_path):
    index = index_of(tmp_path, {"str": "pass", "b": "str(cart)", "c": "strict"})
    assert sorted(index.tests_using("str")) == [0, 1]
