"""State that was written by this release or an earlier one still opens, and means the same."""

import msgspec
import pytest

from online_submod_daemon.engine.state import storage
from tests.support.engine import Driver, ids
from tests.support.state_samples import FEEDS, SAMPLES, read_sample, write_sample

PATHS = sorted(SAMPLES.glob("*.json"))


def kinds(records):
    """The kinds of record among these, with the schedulers' and personal ones told apart."""
    names = (key.partition(b"\x00")[2] for key in records)
    nested = (storage.SCHEDULER, storage.PERSONAL)
    return {name[:2] if name.startswith(nested) else name[:1] for name in names}


@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.stem)
def test_a_sample_opens_and_its_feeds_go_on(path):
    sample, driver = read_sample(path), Driver()
    driver.state = sample["records"]
    driver.restart()
    assert {feed.name: feed.schedule.jobs for feed in driver.engine.feeds()} == sample["jobs"]
    assert [ids(answer) for answer in driver.send(*sample["requests"])] == sample["answers"]
    for feed in FEEDS:
        assert ids(driver.ask({"type": "schedule", "feed": feed, "request_id": "new"}))
        driver.accept(
            {"type": "feedback", "feed": feed, "user": "u", "request_id": "new", "clicked": []}
        )


@pytest.mark.slow
def test_the_samples_hold_every_kind_of_record_that_is_written_today(tmp_path):
    write_sample(tmp_path / "today.json")
    committed = set().union(*(kinds(read_sample(path)["records"]) for path in PATHS))
    assert kinds(read_sample(tmp_path / "today.json")["records"]) <= committed


def test_only_settings_and_pages_with_the_newest_fields_are_of_version_3():
    newest = set()
    for key, value in read_sample(SAMPLES / "version-4.json")["records"].items():
        (feed, _, name), fields = key.partition(b"\x00"), msgspec.msgpack.decode(value)
        if name[:1] == storage.PAGE:
            fields = msgspec.msgpack.decode(fields[-1])  # A record holds a part of a page.
        if name[:1] in (storage.SETTINGS, storage.PAGE) and fields[0] == 3:
            newest.add((feed, name[:1]))
    assert newest == {(b"linked", storage.SETTINGS), (b"linked", storage.PAGE)}
