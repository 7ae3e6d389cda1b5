from pytest_dynamic_tcp.store.database import Note
from pytest_dynamic_tcp.store.notes.dependence import (
    MOST_DEPENDENCIES,
    DependencyKind,
    Evidence,
    FileUses,
    FixtureFacts,
    KnownFailure,
    KnownOutcomes,
    OrderDependency,
    dependencies_from_note,
)


def polluted(test, learned_at):
    return OrderDependency(DependencyKind.POLLUTED, test, "polluter", "digest", learned_at)


def test_only_the_newest_dependencies_are_kept_and_each_subject_once(store):
    store.add_dependencies([polluted("a", 2.0)])
    store.add_dependencies([polluted("a", 1.0)])
    assert store.dependencies() == [polluted("a", 2.0)]
    newer = [polluted(f"t{number}", 3.0) for number in range(MOST_DEPENDENCIES)]
    store.add_dependencies(newer)
    assert store.dependencies() == newer


def test_a_dependency_that_cannot_be_read_costs_no_other():
    rows = [["of a later release", "a", "", "", 1], 7, ["harmed", "b", "polluter", "digest", 1]]
    assert dependencies_from_note({"lessons": rows}) == [polluted("b", 1.0)]
    assert dependencies_from_note({"lessons": 7}) == []


def test_known_outcomes_come_back_from_the_store(store):
    failure = KnownFailure("line", 9, Evidence.OWN_FILE, True, "context")
    known = KnownOutcomes({"a": failure}, {"b": True, "c": False}, {"d": 9}, {"e": 8})
    store.set_note(Note.OUTCOMES, known._asdict())
    assert store.known_outcomes() == known
    assert (known.failing(Evidence.OWN_FILE), known.failing(Evidence.ALL_BEFORE)) == ({"a"}, set())
    assert known.flaky_tests() == {"b"}


def test_reads_of_files_that_no_test_writes_are_not_stored(store):
    store.add_file_uses(
        FileUses({"b": ["shared", "data"], "c": ["data"]}, {"a": ["shared"], "b": []})
    )
    assert store.file_uses() == FileUses({"b": ["shared"]}, {"a": ["shared"]})


def test_a_reader_depends_on_the_nearest_writer_before_it():
    uses = FileUses({key: ["file"] for key in "acde"}, {"b": ["file"], "d": ["file"]})
    assert list(uses.file_dependencies("abcde")) == [(1, [2, 3]), (3, [4])]


def test_fixture_times_are_replaced_and_requests_add_up(store):
    store.add_fixture_facts(FixtureFacts({"db": 5.0, "implausible": 1e12}, {"test": ["db"]}))
    store.add_fixture_facts(FixtureFacts({"db": 2.0}, {"test": ["app"]}))
    assert store.fixture_facts() == FixtureFacts({"db": 2.0}, {"test": ["app", "db"]})
