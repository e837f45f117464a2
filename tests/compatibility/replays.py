"""Runs the committed event files through `online-submod`, as a user would."""

import itertools
import json
import re
from collections import defaultdict
from operator import itemgetter

from tests.compatibility.recordings import FOLDER
from tests.support.commands import json_lines, submod
from tests.support.daemon import wait_until

PRIVACY_KEY = {"ONLINE_SUBMOD_PRIVACY_KEY": "0123456789abcdef" * 2}
LOW_LIMITS = [
    "--max-feeds=2",
    "--max-items=8",
    "--max-dimensions=8",
    "--max-k=6",
    "--max-sessions=2",
    "--max-session-picks=5",
    "--max-decisions=2",
    "--max-event-bytes=900",
    "--max-payload-bytes=300",
    "--max-decision-bytes=900",
    "--max-depth=5",
]

_KNOWN_NAMES = re.compile(r"(.*(?:use one of|needs a type:)) (.*)")
_EPSILONS = ("epsilon_spent", "epsilon_limit", "epsilon_total")


def answers():
    """The answers to both files, by feed."""
    by_feed = defaultdict(list)
    for done in (
        submod("replay", FOLDER / "events.jsonl", env=PRIVACY_KEY),
        submod("replay", FOLDER / "limits.jsonl", *LOW_LIMITS),
    ):
        for answer in json_lines(done.stdout):
            by_feed[answer.pop("feed")].append(answer)
    return dict(by_feed)


def events_of(feed):
    lines = (FOLDER / "events.jsonl").read_text(encoding="utf-8").splitlines()
    return [json.loads(line) for line in lines if f'"feed":"{feed}"' in line]


def comparable(answer):
    """An answer in the form in which it is compared.

    A list of known names becomes an object, so that it may grow. What an answer leaves out is
    spelt out, so that it may not appear: a private schedule must not gain a `value`.
    """
    if answer["type"] == "decision":
        items = [
            [item["id"], item.get("gain"), json.dumps(item.get("payload"))]
            for item in answer["items"]
        ]
        return {"value": None, "payloads_omitted": False} | answer | {"items": items}
    if match := _KNOWN_NAMES.fullmatch(answer["message"]):
        answer = answer | {"message": match[1], "known": dict.fromkeys(match[2].split(", "))}
    return {"line": None} | answer


def privacy_figures(daemon):
    """Each private feed's epsilons in each epoch, from `/v1/feeds`."""
    figures = defaultdict(list)
    lines = (FOLDER / "events.jsonl").read_text(encoding="utf-8").splitlines()
    events = [json.loads(line) for line in lines if '"feed":"private-' in line]
    for feed, own in itertools.groupby(events, key=itemgetter("feed")):
        for clock, simultaneous in itertools.groupby(own, key=_clock_reader()):
            daemon.post(list(simultaneous))
            report = _report(daemon, feed, clock)
            figures[feed].append([report.get(name) for name in _EPSILONS])
    curve = _report(daemon, "private-release", events[-1]["ts"])["curve"]
    return {**figures, "released rewards": [point["reward"] for point in curve]}


def _clock_reader():
    """Gives the feed's clock after each event in turn. Feedback does not move it."""
    clock = 0

    def after(event):
        nonlocal clock
        if event["type"] != "feedback":
            clock = event["ts"]
        return clock

    return after


def _report(daemon, feed, clock):
    def current():  # A busy daemon answers with the last summaries that it saw.
        summaries = daemon.request(f"/v1/feeds?curve={feed}").json()
        return [each for each in summaries if (each["name"], each["clock"]) == (feed, clock)]

    [summary] = wait_until(current, f"a summary of {feed}")
    return summary["schedule"] or {}
