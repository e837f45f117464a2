"""What is wrong with a file is found before anything is written."""

import os
import random
from pathlib import Path

import msgspec
import pytest

from online_submod_daemon.engine.state import storage
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.file import open_export
from tests.support.engine import Driver, ids, select, upsert
from tests.support.state_samples import SAMPLES, read_sample
from tests.support.transfer import (
    command,
    framed,
    frames_of,
    of_feed,
    refusal,
    state_after,
    stored,
    write_file,
)

SAMPLE = Path(__file__).parent / "samples" / "version-1.export"
STATE = read_sample(SAMPLES / "version-2.json")["records"]


@pytest.fixture
def refuse(tmp_path):
    def refused(data, *flags):
        (tmp_path / "file").write_bytes(data)
        line = refusal("import", tmp_path / "file", "--state-dir", tmp_path / "new", *flags)
        assert not (tmp_path / "new").exists()
        return line

    return refused


def test_the_sample_opens_and_its_feeds_go_on(tmp_path):
    printed = command("import", SAMPLE, "--state-dir", tmp_path)
    assert "gone: dropped, and only its privacy ledger is left" in printed
    assert "Imported 1 feed, as of 20" in printed
    driver = Driver()
    driver.state = stored(tmp_path)
    driver.restart()
    assert ids(driver.ask(select(feed="films", session="s", k=5))) == ["amelie", "heat"]


@pytest.mark.slow
def test_a_changed_bit_is_refused_wherever_it_is(refuse):
    parts, rng = frames_of(STATE, 200), random.Random(1)
    data = b"".join(parts)
    framing = range(len(parts[0]) + len(parts[1]) + 40)
    for at in [*framing, *rng.sample(range(len(data)), 30), len(data) - 1]:
        damaged = bytearray(data)
        damaged[at] ^= 1 << rng.randrange(8)
        line = refuse(damaged)
        assert "damaged" in line or (at == 21 and "format version" in line)


def test_a_file_that_is_cut_short_is_refused_wherever_it_ends(refuse):
    parts, rng = frames_of(STATE, 200), random.Random(2)
    data = b"".join(parts)
    between_frames = [len(b"".join(parts[:count])) for count in range(1, len(parts))]
    for end in [*between_frames, *rng.sample(range(23, len(data)), 20), len(data) - 1]:
        assert f"cut short at byte {end:,}" in refuse(data[:end])
    for end in range(23):
        assert "is not an export" in refuse(data[:end])


def test_frames_that_are_lost_repeated_moved_or_added_are_refused(refuse):
    line, head, first, second, *rest = parts = frames_of(STATE)
    for frames in ([second], [first, first, second], [second, first]):
        assert "fails its checksum" in refuse(b"".join([line, head, *frames, *rest]))
    assert "past its last record" in refuse(b"".join(parts) + b"\n")


def test_damage_to_another_feed_is_refused_too(refuse):
    assert "cut short" in refuse(b"".join(frames_of(STATE))[:-1], "--feed", "certified")


@pytest.mark.parametrize("version", [2, 10])
def test_a_later_version_is_refused(refuse, version):
    data = SAMPLE.read_bytes().replace(b"export 1", b"export %d" % version)
    assert f"has format version {version}, and this release reads version 1" in refuse(data)


@pytest.mark.parametrize(
    ("records", "frame", "reason"),
    [
        (2, [(b"b\0i1", b""), (b"a\0i1", b"")], "out of order"),
        (2, [(b"a\0i1", b""), (b"a\0i1", b"")], "out of order"),
        (1, [(b"\0checkpoint", b"{}")], "out of order"),
        (1, [(b"a\0h", None)], "cannot be decoded"),
        (1, [], "cannot be decoded"),
        (0, [], "cannot be decoded"),
        (4097, [(b"a\0i%05d" % n, b"") for n in range(4097)], "cannot be decoded"),
        (1, [(b"a\0h", bytes(16 << 20))], "longer than 16 MiB"),
    ],
    ids=range(8),
)
def test_good_checksums_do_not_excuse_a_bad_layout(refuse, records, frame, reason):
    assert reason in refuse(b"".join(framed({"time": 0, "records": records}, frame)))


def test_a_record_of_any_kind_from_a_later_release_is_refused(refuse):
    by_kind = {}
    for key in STATE:
        feed, _, name = key.partition(b"\0")
        nested = name.startswith((storage.SCHEDULER, storage.PERSONAL))
        by_kind[feed == b"private", name[: 1 + nested]] = key
    assert len(by_kind) > 20
    for key in by_kind.values():
        feed = key.partition(b"\0")[0].decode()
        later = msgspec.msgpack.encode([99, *msgspec.msgpack.decode(STATE[key])[1:]])
        line = refuse(b"".join(frames_of(of_feed(STATE, feed) | {key: later}, 7)))
        assert f'feed "{feed}" in' in line
        assert "upgrade online-submod" in line or "later release" in line


def test_records_that_do_not_fit_together_are_refused(refuse):
    state = state_after(upsert("a", [1, 0], feed="f"), {"type": "schedule", "feed": "f"})
    wider = state_after(upsert("b", [1, 0, 0], feed="f"))
    without = {kind: {k: v for k, v in state.items() if k[2:3] != kind} for kind in (b"h", b"l")}
    for records, reason in [
        (wider | state, "its dimension is wrong"),
        (without[b"h"], "it has no header"),
        (without[b"l"], "has lost its records"),
        (state | {b"f\0?": b"\x91\x01"}, "a kind that this release does not know"),
        ({b"\x1b[2J" + key: value for key, value in state.items()}, "control characters"),
    ]:
        line = refuse(b"".join(frames_of(records, 1)))
        assert reason in line
        assert "\x1b" not in line


def test_a_file_that_is_rewritten_after_its_check_is_refused(tmp_path):
    path = write_file(tmp_path / "file", {b"a\0h": bytes(20_000)})
    with open_export(path) as file:
        list(file.frames())
        write_file(path, {b"b\0h": bytes(20_000)})
        with pytest.raises(TransferError, match="changed while"):
            list(file.frames())


def test_what_is_no_file_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    flags = ["--state-dir", tmp_path / "new"]
    assert "must be a regular file" in refusal("import", tmp_path / "pipe", *flags)
    assert "No such file" in refusal("import", tmp_path / "absent", *flags)
    assert "not standard input" in refusal("import", "-", *flags, status=2)
