"""The cache gives back a state that was once committed, or nothing, whatever befalls its file."""

import random
import shutil
from pathlib import Path

import pytest

from online_submod_daemon.logs.kafka.state import cache
from online_submod_daemon.logs.kafka.state.cache import Cache, Mark, cache_folder

SAMPLE = Path(__file__).with_name("version-1.cache")


async def write_history(path, commits, keys=30):
    """Returns the live state after each commit."""
    rng, writer, states = random.Random(0), Cache(path), [{}]
    await writer.clear()
    for offset in range(commits):
        changes = {
            b"key-%d" % rng.randrange(keys): rng.choice([None, b"", rng.randbytes(40)])
            for _ in range(10)
        }
        await writer.append(changes, Mark("lineage", offset, 1.5))
        states.append(live(states[-1] | changes))
    await writer.close()
    return states[1:]


def live(state):
    return {key: value for key, value in state.items() if value is not None}


async def read(path):
    reader = Cache(path)
    state = {}
    if mark := await reader.open():
        async for chunk in reader.chunks():
            state |= chunk
    await reader.close()
    return mark and (live(state), mark.offset)


@pytest.fixture(autouse=True)
def small_frames(monkeypatch):
    monkeypatch.setattr(cache, "FRAME_RECORDS", 4)
    monkeypatch.setattr(cache, "MIN_GROWTH_BYTES", 2000)


async def test_its_size_follows_live_state_and_not_history(tmp_path):
    states = await write_history(tmp_path / "cache", 500)
    assert await read(tmp_path / "cache") == (states[-1], 499)
    assert (tmp_path / "cache").stat().st_size < 6000


@pytest.mark.slow
async def test_any_cut_or_flipped_byte_gives_an_earlier_state_or_none(tmp_path, logs):
    path = tmp_path / "cache"
    states = await write_history(path, 12)
    whole, seen = path.read_bytes(), set()
    for index in range(0, len(whole), 7):
        flipped = whole[:index] + bytes([whole[index] ^ 0x40]) + whole[index + 1 :]
        for damaged in (whole[:index], flipped):
            path.write_bytes(damaged)
            if found := await read(path):
                state, offset = found
                assert offset < 11
                assert state == states[offset]
                seen.add(offset)
    assert seen


async def test_writing_goes_on_after_a_torn_frame(tmp_path):
    path = tmp_path / "cache"
    states = await write_history(path, 3)
    path.write_bytes(path.read_bytes()[:-3])
    writer = Cache(path)
    await writer.open()
    await writer.append({b"new": b"value"}, Mark("lineage", 9, 2.0))
    await writer.close()
    assert await read(path) == (states[1] | {b"new": b"value"}, 9)


async def test_a_file_of_version_1_opens(tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    assert await read(path) == ({b"a": b"1", b"c": b"3"}, 8)
    path.write_bytes(SAMPLE.read_bytes().replace(b"cache 1", b"cache 2"))
    assert await read(path) is None


def test_a_second_daemon_does_without_the_folder(tmp_path):
    with cache_folder(tmp_path / "cache") as first, cache_folder(tmp_path / "cache") as second:
        assert (first, second) == (tmp_path / "cache", None)
    assert (tmp_path / "cache").stat().st_mode & 0o077 == 0
