import pytest

from pytest_dynamic_tcp.store.orders import (
    OrderError,
    find_order,
    is_order_file,
    worker_file,
    worker_files,
)
from tests.store.samples import make_run


@pytest.fixture
def find(store, tmp_path):
    store.add(make_run("abcdef01", order=[1, 0]))
    store.add(make_run("abcdef02", "ppp", order=[2, 0, 1], workers=[0, 1, 0]))
    return lambda wanted: find_order(wanted, store.stored_runs(), store.read, tmp_path)


@pytest.mark.parametrize(
    ("wanted", "names"),
    [("last", ["t2", "t0", "t1"]), ("last:gw0", ["t2", "t1"]), ("abcdef01", ["t1", "t0"])],
)
def test_a_run_gives_its_order_of_execution(find, wanted, names):
    assert find(wanted).names == names


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        ("abcdef", "2 run ids start with"),
        ("abcde", "is not a file, nor one of the 2 runs"),
        ("last:gw2", "had no worker gw2; its workers: gw0, gw1"),
        (".", "cannot read"),
    ],
)
def test_an_order_that_cannot_be_found_is_refused_with_the_cause(find, wanted, cause):
    with pytest.raises(OrderError, match=cause):
        find(wanted)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_order_file_may_have_comments_and_any_line_ends(find, tmp_path, encoding):
    (tmp_path / "order").write_bytes("# why\r\n größe \r\n\nb\rc".encode(encoding))
    assert find("order").names == ["größe", "b", "c"]


def test_an_order_file_in_another_encoding_is_refused_with_the_line(find, tmp_path):
    (tmp_path / "order").write_bytes("a\ngröße".encode("latin-1"))
    with pytest.raises(OrderError, match="line 2: not UTF-8"):
        find("order")


def test_only_numbered_files_beside_an_order_file_belong_to_its_workers(tmp_path):
    path = tmp_path / "order[1].txt"
    ours, users = worker_file(path, 12), tmp_path / "order[1].gwen.txt"
    ours.touch()
    users.touch()
    assert worker_files(path) == [ours]
    assert (is_order_file(ours, path), is_order_file(users, path)) == (True, False)
