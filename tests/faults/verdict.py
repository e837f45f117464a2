"""What must hold after any faults, judged against a run that had none."""

import json
from collections import Counter

from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.engine.records import Record
from tests.support.events import PRIVACY_ENV, replay
from tests.support.kafka import by_feed


def violations(events, logged, outputs, state):
    """One line for each promise that was broken. `logged` is every record's timestamp."""
    asked = {e["request_id"]: e for e in events if e["type"] in ("select", "schedule")}
    answers = [output for output in outputs if output["request_id"]]
    counts = Counter(answer["request_id"] for answer in answers)
    shown = Counter(
        (answer["feed"], asked[answer["request_id"]]["session"], item["id"])
        for answer in answers
        if "session" in asked[answer["request_id"]]
        for item in answer.get("items", ())
    )
    got = by_feed(answers)
    wanted = by_feed(output for output in replay(events) if output["request_id"])
    true_state = fault_free_state(events, logged)
    found = {
        "requests had no answer": [request for request in asked if not counts[request]],
        "requests were answered more than once": [r for r, count in counts.items() if count > 1],
        "items were repeated in a session": [item for item, count in shown.items() if count > 1],
        "feeds differ from replay": [feed for feed in wanted if got.get(feed) != wanted[feed]],
        "state records differ": [
            key for key in state.keys() | true_state.keys() if state.get(key) != true_state.get(key)
        ],
    }
    return [f"{len(cases)} {what}, such as {cases[0]!r}" for what, cases in found.items() if cases]


def fault_free_state(events, logged):
    """The state in which `replay` ends: the same fold, without its printing."""
    engine = Engine(privacy_key=PRIVACY_ENV["ONLINE_SUBMOD_PRIVACY_KEY"].encode())
    state = engine.apply(
        [Record(json.dumps(event).encode(), None, logged) for event in events]
    ).changes
    return {key: value for key, value in state.items() if value is not None}
