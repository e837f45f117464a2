"""Batches that no broker would accept, as a damaged disk could give them back."""

import random
import struct

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from online_submod_daemon.logs.kafka.driver import batches
from online_submod_daemon.logs.kafka.driver.batches import Unreadable, unpack

CODECS = range(5)


def batch(base, values, codec=0):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 30)
    for delta, value in enumerate(values):
        builder.append(delta, 1000, None, value, [("name", b"value")])
    return struct.pack(">q", base) + bytes(builder.build())[8:]


def read(data, offset=0, most=3):
    """Each value, or the range of offsets that cannot be read; and the offset after them."""
    found = []
    for records, after, _ in unpack(data, offset, [], most):
        found += [records[:2]] if isinstance(records, Unreadable) else [r.value for r in records]
        assert after > offset
        offset = after
    return found, offset


@pytest.mark.parametrize("codec", CODECS)
def test_reading_starts_at_any_offset_and_ends_before_a_cut_batch(codec):
    values = [b"%d" % n * 50 for n in range(14)]
    data = batch(0, values[:6], codec) + batch(6, values[6:], codec) + batch(14, values)[:-1]
    for offset in range(15):
        assert read(data, offset) == (values[offset:], 14)


@pytest.mark.parametrize("codec", CODECS[1:])
def test_no_codec_unpacks_past_the_limit(codec, monkeypatch):
    monkeypatch.setattr(batches, "MAX_UNPACKED_BYTES", 100_000)
    data = batch(0, [b"x" * 60_000] * 2, codec) + batch(2, [b"x" * 90_000], codec)
    assert read(data) == ([(0, 1), b"x" * 90_000], 3)


@pytest.mark.parametrize("codec", CODECS)
def test_damage_to_a_batch_spares_its_neighbours(codec):
    rng, middle = random.Random(codec), batch(1, [b"lost" * 20] * 4, codec)
    for _ in range(300):
        damaged = bytearray(middle)
        damaged[rng.randrange(61, len(damaged))] ^= 1 << rng.randrange(8)
        assert read(batch(0, [b"a"]) + damaged + batch(5, [b"b"])) == ([b"a", (1, 4), b"b"], 6)
        if codec:  # With a right checksum, the damage reaches the codec.
            damaged[17:21] = struct.pack(">I", calc_crc32c(bytes(damaged[21:])))
            found, _ = read(batch(0, [b"a"]) + damaged)
            assert found[0] == b"a"


@pytest.mark.parametrize("version", [0, 1])
def test_the_formats_of_old_brokers_are_read(version):
    builder = LegacyRecordBatchBuilder(version, 0, 1000)
    for offset, value in enumerate([b"a", b"b"]):
        builder.append(offset, 1000, None, value)
    assert read(bytes(builder.build()) + batch(2, [b"c"])) == ([b"a", b"b", b"c"], 3)
