"""Parse dates and times in the formats that people write. A time without a zone is in UTC."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, time
from typing import Any

from online_submod_daemon.protocol.values import as_seconds

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = r"(?:,?[ T]\s*(?P<clock>\d.*))?"
_NUMERIC = re.compile(rf"(\d{{1,2}})([/.-])(\d{{1,2}})\2(\d{{4}}){_CLOCK}")
_UNAMBIGUOUS = [
    re.compile(rf"(?:[a-z]+day,? |[a-z]{{3}}, )?{spelling}{_CLOCK}", re.IGNORECASE)
    for spelling in (
        r"(?P<year>\d{4})[/.-](?P<month>\d{1,2})[/.-](?P<day>\d{1,2})",
        r"(?P<day>\d{1,2})\.?[ -](?P<month>[a-z]{3,9})\.?,?[ -](?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d{1,2})(?:st|nd|rd|th)?,? (?P<year>\d{4})",
    )
]
_UNAMBIGUOUS.append(  # The output of the Unix `date` command.
    re.compile(r"\w{3} (?P<month>[A-Z]\w\w) (?P<day>\d\d?) (?P<clock>\d.*) (?P<year>\d{4})")
)
_TIME = re.compile(
    r"(\d{1,2})(:[\d:.]+)\s*([AP]M)?\s*([A-Z]{1,5})?\s*([+-][\d:]+)?(?: \([A-Z ]+\))?"
)
# Hours east of UTC. Names that several zones share, such as IST and CST, are left out.
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# CST is ambiguous in general, but RFC 5322 defines it as UTC-6 for the dates of mail and RSS.
_MAIL_CST = re.compile(r"^((?:\w{3}, )?\d\d? \w{3} \d{4} [\d:]+) CST$")
# XML Schema and Debezium give a zone to a date that has no time of day.
_ZONED_DATE = re.compile(r"^(\d{4}-\d\d-\d\d)(Z|[+-]\d\d:\d\d)$", re.IGNORECASE)
_HOURS = {"AM": range(13), "PM": range(1, 24)}  # "13:00 PM" is redundant but unambiguous.
# Spreadsheets store a date as a count of days from 1900. This range is the years 1954 to 2119.
SERIAL_DAYS = (20_000, 80_000)
# This Unix time is in the year 5138, so a larger number must be in a smaller unit.
LATEST_SECONDS = 1e11

# Called for an ambiguous date, with its time under each order. It returns "dmy" or "mdy", or raises
# `ValueError`.
ChooseOrder = Callable[[dict[str, float]], str]


class _ImpossibleTime(ValueError):
    """The text has the form of a date, but its day, time of day or zone is not valid."""


def date_readings(text: str) -> dict[str, float]:
    """For a date such as 01/02/2030, return its Unix time under each order that is valid."""
    readings = {}
    for order, parts in _orders(text).items():
        try:
            readings[order] = _seconds(*parts)
        except ValueError:
            continue
    return readings


def _orders(text: str) -> dict[str, tuple[str, str, str, str | None]]:
    """Split a numeric date into (year, month, day, time of day), once for each possible order."""
    match = _NUMERIC.fullmatch(text.strip())
    if not match:
        return {}
    first, separator, second, year, clock = match.groups()
    orders = {"dmy": (year, second, first, clock)}
    if separator != ".":  # A date that is written with points always has the day first.
        orders["mdy"] = (year, first, second, clock)
    return orders


def as_time(cell: Any, choose: ChooseOrder) -> float:
    """Parse a date, a date and time, or a Unix time, and return Unix seconds."""
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    text = _MAIL_CST.sub(r"\1 -0600", " ".join(str(cell).split()))
    text = _ZONED_DATE.sub(r"\1T00:00\2", text)
    if readings := date_readings(text):
        values = set(readings.values())
        return values.pop() if len(values) == 1 else readings[choose(readings)]
    try:
        match = next(filter(None, (spelling.fullmatch(text) for spelling in _UNAMBIGUOUS)), None)
        if match:
            return _seconds(**match.groupdict())
        if orders := _orders(text):
            # Neither order is valid. Raise the error of the one with the smaller month.
            return _seconds(*min(orders.values(), key=lambda parts: int(parts[1])))
        seconds = as_seconds(text, "time")
    except _ImpossibleTime:
        raise
    except ValueError:
        raise ValueError(
            "is not a date with a year of four digits; write it like 2030-01-31 09:30"
        ) from None
    if SERIAL_DAYS[0] < seconds < SERIAL_DAYS[1]:
        raise ValueError("looks like a spreadsheet's count of days; format the column as dates")
    if seconds > LATEST_SECONDS:
        raise ValueError("is too large for Unix seconds; if it is milliseconds, divide it by 1000")
    return seconds


def by_size(number: float) -> tuple[float, str]:
    """Infer a Unix time's unit from its magnitude. Return the time in seconds, and that unit."""
    for unit in ("seconds", "milliseconds", "microseconds", "nanoseconds"):
        if abs(number) < LATEST_SECONDS:
            return number, unit
        number /= 1000
    raise ValueError("is too large for a time")


def _seconds(year: str, month: str, day: str, clock: str | None) -> float:
    if not month.isdigit():
        [month] = [
            str(number)
            for number, name in enumerate(_MONTHS.split(), 1)
            if name.startswith(month.lower())
        ]
    try:
        midnight = date(int(year), int(month), int(day))
    except ValueError:
        raise _ImpossibleTime("names a day that the calendar does not have") from None
    try:
        return as_seconds(f"{midnight}T{_iso_clock(clock or '0:00')}", "time")
    except _ImpossibleTime:
        raise
    except ValueError:
        raise _ImpossibleTime(
            "has no valid time of day; write it like 21:30 or 9:30 PM, or 21:30+01:00 with a zone"
        ) from None


def _iso_clock(clock: str) -> str:
    """Rewrite a time of day such as "9:30 PM EST" in ISO 8601, as "21:30-05:00"."""
    match = _TIME.fullmatch(clock.upper())
    if not match:
        raise ValueError(clock)
    hour, rest, half, name, zone = match.groups()
    if name and (name not in _ZONES or (zone and _ZONES[name])):
        raise _ImpossibleTime(f"has the zone {name}, which is not certain; write it like +05:30")
    if name and not zone:
        zone = f"{_ZONES[name]:+03}:00"
    hours = int(hour)
    if half:
        if hours not in _HOURS[half]:
            raise ValueError(clock)
        hours = hours % 12 + 12 * (half == "PM")
    return f"{hours:02}{rest}{zone or ''}"
