"""The orders that the real plugins ask for."""

import pytest

from tests.project import checked, marked


def test_dependency_marks_keep_their_order_across_modules(suite):
    suite.write(
        test_m=marked("a dependency(name='a')", "b"),
        test_n=marked("c dependency(depends=['a'], scope='session')", "d"),
    )
    assert suite.backwards("-p", "dependency") == "d a c b"


def test_automarked_dependencies_keep_the_whole_order(suite):
    suite.ini("automark_dependency = true")
    suite.write(test_m=marked("a", "b", "c dependency(depends=['test_a'])"))
    assert suite.backwards("-p", "dependency") == "a b c"


@pytest.mark.parametrize(
    ("tests", "flags", "order"),
    [
        (
            ["a order('last')", "b", "c", "d order(2)", "e order(1)", "f order('first')"],
            [],
            "f e d z c b a",
        ),
        (["a order(after='test_c')", "b", "c", "d"], [], "z d c a b"),
        (["a", "b", "c order(before='test_m.py::test_a')"], [], "z b c a"),
        (["a", "b order(1)"], ["--order-scope=module"], "z b a"),
        (["a", "b", "c order(1)"], ["--order-group-scope=module"], "c a b z"),
        (["a", "b m1"], ["--order-marker-prefix=m"], "b z a"),
    ],
)
def test_pytest_order_outranks_any_score(suite, tests, flags, order):
    suite.write(test_m=marked(*tests), test_n=checked("z"))
    assert suite.backwards("-p", "pytest_order", *flags) == order


def test_the_places_of_pytest_ordering_hold(suite):
    suite.write(test_m=marked("one run(order=1)", "two run(order=2)", "a", "b"))
    assert suite.backwards("-p", "pytest_ordering") == "one two b a"


def test_a_marker_of_an_unknown_plugin_that_names_a_test_is_only_a_guess(suite):
    suite.write(test_m=marked("a step(name='one')", "b step(after='one')", "c step('nothing')"))
    (group,) = (group for group in suite.describe().groups if group.tests)
    assert (group.tests, group.ordered, group.is_guess) == ([0, 1], True, True)


def test_pytest_depends_still_runs_a_test_after_its_prerequisite(project):
    project.write(test_m=marked("free", "build", "ship depends(on=['test_build'])"))
    result = project.run("-p", "depends", fail="test_ship", reverse=True)
    assert (result.code, result.names) == (1, ["build", "ship", "free"])


def test_the_steps_of_pytest_steps_stay_in_order(suite):
    steps = "from pytest_steps import test_steps\n@test_steps('a', 'b')\ndef test_s():\n"
    suite.write(test_m=steps + "    yield\n    yield\n" + checked("x"))
    assert suite.backwards("-p", "steps") == "x s[a] s[b]"


def test_django_tests_move_only_inside_their_tier(project):
    project.ini("DJANGO_SETTINGS_MODULE = settings")
    project.write(
        settings=(
            "DATABASES = {'default': {'ENGINE': 'django.db.backends.sqlite3', 'NAME': "
            "':memory:'}}\nUSE_TZ = True"
        ),
        test_m=marked(
            "a",
            "b",
            "c django_db(transaction=True)",
            "d django_db",
            "e django_db",
            "f django_db(True)",
        ),
    )
    result = project.run("-p", "django", reverse=True)
    assert ("".join(result.names), result.code) == ("edfcba", 0)


@pytest.mark.parametrize(
    ("flag", "order"), [("--ff", "c a y x d b"), ("--lf", "c a"), ("--nf", "y x d c b a")]
)
def test_what_the_user_put_first_stays_first(suite, inline, monkeypatch, flag, order):
    monkeypatch.setenv("FAIL", "test_a test_c")
    suite.write(test_m=checked(*"abcd"))
    inline.inline_run("--tb=no")
    suite.write(test_m=checked(*("xyabcd" if flag == "--nf" else "abcdxy")))
    assert suite.backwards(flag) == order


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        (("-p", "randomly", "--randomly-seed=3"), "pytest-randomly"),
        (("-p", "random_order", "--random-order-seed=3"), "pytest-random-order"),
    ],
)
def test_a_shuffle_is_the_collected_order(project, flags, name):
    project.write(test_m=checked(*"abcdefgh"))
    result = project.run(*flags, "--tcp-scheduler=none", reverse=True)
    assert result.order == project.plain(*flags).order[::-1] != sorted(result.order, reverse=True)
    assert f"{name}'s shuffle is the collected order" in result.ours[0]
