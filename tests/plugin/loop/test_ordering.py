"""Applying the static order or a replayed one to the items, whatever other plugins do to them."""

import pytest

from tests.project import checked

RECENT = "--tcp-static=recent-failure", "--tcp-scheduler=none"
PARAMETRIZED = (
    "import os, uuid, random, pytest\n@pytest.mark.parametrize('x', {})\ndef test_p(x): assert {}\n"
)


@pytest.fixture(autouse=True)
def five_tests(project):
    project.write(test_m=checked(*"abcde"))


def test_a_stored_order_is_repeated_whatever_the_verdicts(project):
    first = project.run("--tcp-static=random", "--tcp-seed=2")
    assert first.names != sorted(first.names)
    assert project.run("--tcp-replay=last", fail="test_a test_b").order == first.order
    project.run(reverse=True)
    assert project.run(f"--tcp-replay={project.runs()[0].id[:8]}").order == first.order


def test_the_order_file_is_written_as_it_happens_even_when_read_only(project):
    project.write(test_a=checked("dies", body="os._exit(3)"), test_0=checked("never"))
    result = project.run(
        "--tcp-readonly", "--tcp-scheduler=none", "--tcp-order-file=out/order.txt", reverse=True
    )
    assert result.names == [*"edcba", "dies"]
    assert (project.root / "out/order.txt").read_text().splitlines() == result.order


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_unlisted_tests_are_deselected_and_gone_ones_reported(project, encoding):
    text = "# by hand\r\ntest_m.py::test_d \r\n\r\ntest_m.py::test_gone\r\ntest_m.py::test_a"
    (project.root / "order.txt").write_bytes(text.encode(encoding))
    result = project.run("--tcp-replay=order.txt", warns=True)
    assert (result.code, result.names) == (0, ["d", "a"])
    assert "2 passed, 3 deselected" in result.out
    assert "1 test not collected now: test_m.py::test_gone" in result.warnings[0]


def test_a_replay_breaks_up_blocks_and_sees_each_folders_conftest(project):
    fixture = "import pytest\n@pytest.fixture(scope='module')\ndef local(): pass"
    project.write(
        {
            "sub/conftest.py": fixture,
            "sub/test_n.py": "def test_x(local): pass\ndef test_y(local): pass",
        }
    )
    project.write({"order.txt": "sub/test_n.py::test_y\ntest_m.py::test_a\nsub/test_n.py::test_x"})
    result = project.run("--tcp-replay=order.txt")
    assert (result.code, result.names) == (0, ["y", "a", "x"])


def test_the_order_file_may_be_the_one_that_is_replayed(project):
    project.write({"order.txt": "test_m.py::test_b\ntest_m.py::test_a\n"})
    assert project.run("--tcp-replay=order.txt", "--tcp-order-file=order.txt").names == ["b", "a"]


@pytest.mark.parametrize(
    ("wanted", "complaint"),
    [
        ("last", "nor one of the 0 runs"),
        ("missing.txt", "is not a file"),
        ("other.txt", "none of the 1 tests in other.txt"),
        ("latin.txt", "latin.txt, line 2: not UTF-8"),
    ],
)
def test_an_order_that_cannot_be_used_is_a_usage_error(project, wanted, complaint):
    project.write({"other.txt": "test_x.py::test_a"})
    (project.root / "latin.txt").write_bytes(b"test_m.py::test_a\ntest_m.py::test_\xe9")
    result = project.run(f"--tcp-replay={wanted}")
    assert (result.code, result.order) == (pytest.ExitCode.USAGE_ERROR, [])
    assert complaint in result.out


def test_the_order_is_applied_after_even_the_outermost_wrapper_of_a_late_conftest(project):
    sharder = """
    import pytest
    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(items):
        yield
        del items[2:]
    """
    project.write({"deep/er/conftest.py": sharder, "deep/er/test_n.py": checked(*"abcd")})
    assert project.run("deep", reverse=True).names == ["b", "a"]


@pytest.mark.parametrize(
    ("conftest", "names"),
    [
        ("def pytest_collection_finish(session): del session.items[1]", "abce"),
        ("def pytest_collection_finish(session): session.items.reverse()", "abcde"),
        ("def pytest_collection_modifyitems(items): items += items", "aabbccddee"),
    ],
)
def test_late_changes_to_the_items_are_planned_for(project, conftest, names):
    project.write(conftest=conftest)
    result = project.run(reverse=True)
    assert (result.code, sorted(result.names)) == (0, list(names))


def test_a_parameter_that_is_fresh_each_time_gets_one_lasting_key(project):
    fresh = PARAMETRIZED.format("[str(uuid.uuid4())]", "True")
    fresh += PARAMETRIZED.format("[''.join(random.choices('ghijklmnop', k=12))]", "True").replace(
        "_p(", "_q("
    )
    project.write(test_m=fresh + checked("a"))
    project.run(fail="test_a")
    # A case that looks random has its function's history at once, and so does not count as new.
    assert project.run(*RECENT).names[-1].startswith("p[")
    for _ in range(2):
        project.run()
    assert project.runs()[-1].tests[:2] == ["test_m.py::test_p[#1]", "test_m.py::test_q[#1]"]
    project.write(test_m=fresh + checked("a", "new"))
    assert project.run(*RECENT, "--tcp-readonly").names[0] == "new"
    assert len(project.run("--tcp-replay=last").order) == 3
