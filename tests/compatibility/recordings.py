"""Where the release's results are kept, and what it means for today's to agree with them."""

import json
import math
from pathlib import Path

FOLDER = Path(__file__).parent / "recorded"
DIGITS = 10
# Processors differ in the order of sums, and in the last bit of exp and log.
RELATIVE, ABSOLUTE = 1e-8, 1e-10


def read(name):
    return json.loads((FOLDER / name).read_text(encoding="utf-8"))


def differences(recorded, today, path=""):
    """Yield each path at which `today` departs from `recorded`. An object may have gained keys."""
    if isinstance(recorded, dict) and isinstance(today, dict):
        for key, value in recorded.items():
            if key == "required" and _requires_no_more(value, today.get(key)):
                continue
            if key in today:
                yield from differences(value, today[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
    elif isinstance(recorded, list) and isinstance(today, list) and len(recorded) == len(today):
        for index, pair in enumerate(zip(recorded, today, strict=True)):
            yield from differences(*pair, f"{path}/{index}")
    elif not _same(recorded, today):
        yield f"{path} was {recorded!r}, and is {today!r}"


def assert_agrees(recorded, today):
    found = list(differences(recorded, today))
    assert not found, f"{len(found)} differences from the release:\n" + "\n".join(found[:20])


def _requires_no_more(recorded, today):
    """A flag or a parameter may become optional."""
    return today is False or (isinstance(today, list) and set(today) <= set(recorded))


def _same(recorded, today):
    if isinstance(recorded, float) and type(today) in (int, float):
        return math.isclose(recorded, today, rel_tol=RELATIVE, abs_tol=ABSOLUTE)
    return recorded == today
