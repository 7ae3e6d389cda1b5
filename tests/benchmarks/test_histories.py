import pytest

from benchmarks.histories import Source, download

TABLE = "Id;Name;Duration;Verdict;Cycle\n1;7;500;2;2\n2;7;1500;0;1\n3;8;20;1;1\n"


@pytest.fixture
def site(tmp_path):
    (tmp_path / "a@b.csv").write_text(TABLE)
    return tmp_path.as_uri()


def test_a_history_gets_our_columns_with_its_oldest_run_first(site):
    table = download(Source("a@b.csv", "Cycle", 0.001, (2, 2, 3)), site)
    assert table.values.tolist() == [[1, 7, "pass", 1.5], [1, 8, "fail", 0.02], [2, 7, "fail", 0.5]]


def test_other_data_than_the_figures_came_from_is_refused(site):
    with pytest.raises(ValueError, match=r"it has \(2, 2, 3\) tests, runs and rows"):
        download(Source("a@b.csv", "Cycle", 0.001, (2, 2, 4)), site)
