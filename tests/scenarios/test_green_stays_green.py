"""Suites in which a careless plugin would change the result."""

import sys

import pytest

from tests.project import checked


def test_an_xfail_that_is_last_in_collected_order_swallows_what_it_does_in_plain_pytest(project):
    source = """
        import pytest
        @pytest.fixture(scope="session")
        def db():
            yield
            raise RuntimeError
        def test_a(db): pass
        @pytest.mark.xfail
        def test_b(db): assert 0
    """
    project.write(test_m=source)
    for _ in range(2):
        assert project.as_plain(reverse=False).code == 0


@pytest.mark.skipif(sys.version_info < (3, 14), reason="warnings have contexts from Python 3.14")
def test_a_fork_costs_the_user_no_warning_filter(project):
    fork = "os.waitpid(os.fork() or os._exit(0), 0)"
    strict = checked("z", body=f"{fork}; {fork}; import warnings; warnings.warn('meant')")
    project.write(test_m=checked(*"abcdefgh", body=fork), test_n=strict)
    for _ in range(2):
        project.as_plain(
            "-W", "error", reverse=False, may_rerun=True, env={"PYTHON_CONTEXT_AWARE_WARNINGS": "1"}
        )
