"""The keys of an open scheduler's state records: a byte for the kind, then a name."""

FEEDBACK_MIX = b"h"
CURVE = b"r"
DECISION = b"d"
HELD = b"b"
JOB = b"j"
GREEDY = b"g"
GREEDY_EVIDENCE = b"e"
CLICKS = b"c"
CLICK_EVIDENCE = b"k"


def numbered(kind: bytes, *numbers: int) -> bytes:
    """A key with these numbers, such that keys sort as their numbers do."""
    return kind + b"".join(number.to_bytes(8) for number in numbers)


def numbers_in(key: bytes) -> list[int]:
    return [int.from_bytes(key[start : start + 8]) for start in range(1, len(key), 8)]
