"""Which tests git's diff brings forward."""

from pytest_dynamic_tcp.impact.base import Bases
from pytest_dynamic_tcp.impact.files import survey
from pytest_dynamic_tcp.impact.first_run import order_from_diff

BODIES = {"a": "0", "b": "discount()", "c": "111", "d": "pytest.skip(discount)", "e": "0"}


def test_an_edited_test_leads_those_with_rare_words_and_one_that_may_skip_stays(project):
    tests = "".join(f"def test_{name}():\n    {body}\n" for name, body in BODIES.items())
    project.write({"README.md": ""}, lib="def discount():\n    return 1\n", test_m=tests)
    project.git("init", "-q")
    project.commit()
    project.write({"README.md": "test_e"}, lib="def discount():\n    return 22\n")
    project.write(test_m=tests.replace("111", "2"))
    comparison = Bases(project.root, {}).compare(survey(project.root, None), None)
    order = order_from_diff(project.root, comparison, [f"test_m.py::test_{x}" for x in BODIES])
    assert (list(order.chances), order.edited, order.unread) == ([2, 1], 1, 0)
