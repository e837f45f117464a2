"""Today's code answers as 0.1.0 did, and offers all that each release offered. See `record`."""

from pathlib import Path

import numpy as np
import pytest

from online_submod import Catalog, PersonalFeed
from online_submod_daemon.client import Client
from tests.compatibility import calls, replays, surface
from tests.compatibility.recordings import assert_agrees, differences, read
from tests.support.daemon import Daemon
from tests.support.engine import Driver, ids
from tests.support.exact_greedy import unit

ANSWERS, CALLS = read("answers.json"), read("calls.json")
SURFACES = {release: read(f"surface-{release}.json") for release in ("0.1.0", "0.2.0")}
# The release blamed the budget for these short lists, though caps ruled out every item left.
for feed in ("private-greedy", "private-hedge"):
    for index in (20, 22):
        ANSWERS[feed][index]["stop_reason"] = "exhausted"
_NAMES = SURFACES["0.2.0"]["python"]
# The docs of 0.2.0 use these two words in other senses, and never offered the members.
del _NAMES["online_submod:PersonalFeed"]["members"]["follow"]
del _NAMES["online_submod.request.scope:Scope"]["members"]["numbers"]
# `learn` passes its keywords on to `Feedback`, where this signature does not show them.
del _NAMES["online_submod:PersonalFeed"]["members"]["learn"]["keywords"]
# This gauge had no sample in the recording, so its labels were not seen.
del SURFACES["0.2.0"]["metrics"]["online_submod_privacy_noise_share"]["labels"]


@pytest.fixture(scope="module")
def answers():
    return replays.answers()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("state"), env=replays.PRIVACY_KEY) as running:
        yield running


def assert_same_answers(recorded, today):
    recorded, today = (
        {f"{index} ({each['request_id']})": replays.comparable(each) for index, each in numbered}
        for numbered in (enumerate(recorded), enumerate(today))
    )
    assert_agrees(recorded, today)
    assert len(today) == len(recorded)


@pytest.mark.parametrize("feed", [feed for feed in ANSWERS if feed != "copies"])
def test_events_get_the_released_answers(feed, answers):
    assert_same_answers(ANSWERS[feed], answers[feed])


def test_a_released_list_changes_only_where_it_took_a_copy_too_soon(answers):
    events = replays.events_of("copies")
    units = {event["id"]: unit(event["vector"]) for event in events if "vector" in event}
    selects = [event for event in events if event["type"] == "select"]

    def copies(decision):
        picks = [units[id] for id in ids(decision)]
        return [any(pick @ other >= 0.98 for other in picks[:n]) for n, pick in enumerate(picks)]

    changed = 0
    for event, recorded, today in zip(selects, ANSWERS["copies"], answers["copies"], strict=True):
        if event["diversity"] == 0 or copies(recorded) == sorted(copies(recorded)) == copies(today):
            assert_same_answers([recorded], [today])
        else:
            first = copies(recorded).index(True)
            assert_agrees(recorded["items"][:first], today["items"][:first])
            assert copies(today) == [False, False, False, True, True]  # There are three stories.
            changed += 1
    assert changed == 2


def test_max_similarity_1_gives_the_released_lists_with_their_copies():
    unbound = {"type": "configure", "feed": "copies", "max_similarity": 1}
    today = Driver().send(unbound, *replays.events_of("copies"))
    assert_same_answers(ANSWERS["copies"], today)


def test_no_other_feed_gets_an_answer(answers):
    assert answers.keys() == ANSWERS.keys()


def test_private_feeds_publish_the_released_figures(daemon):
    assert_agrees(read("privacy.json"), replays.privacy_figures(daemon))


@pytest.mark.slow
@pytest.mark.parametrize("case", CALLS)
def test_library_calls_give_the_released_results(case):
    assert_agrees(CALLS[case], calls.plain(calls.CASES[case]()))


@pytest.mark.parametrize("release", SURFACES)
def test_python_names_remain(release):
    recorded = SURFACES[release]["python"]
    assert_agrees(recorded, {path: surface.python_name(path) for path in recorded})


def test_learn_takes_its_released_keywords():
    feed = PersonalFeed(Catalog.from_arrays(np.eye(4)))
    feed.learn(user="ann", liked=[0], clicked=[1], seen=[1, 2], disliked=[3], now=0, stride=8)
    actions = {entry.id: entry.action for entry in feed.history("ann")}
    assert actions == {0: "liked", 1: "clicked", 2: "seen", 3: "disliked"}


def test_the_kafka_client_takes_its_released_keywords():
    files = dict.fromkeys(["tls_ca", "tls_cert", "tls_key"], Path("unread.pem"))
    texts = dict.fromkeys(["prefix", "tls_key_password", "sasl_username", "sasl_password"], "x")
    unopened = Client.kafka("127.0.0.1:9092", tls=True, sasl_mechanism="PLAIN", **files, **texts)
    assert isinstance(unopened, Client)


@pytest.mark.parametrize("release", SURFACES)
def test_commands_and_flags_remain(release):
    assert_agrees(SURFACES[release]["commands"], surface.commands())


@pytest.mark.parametrize("release", SURFACES)
def test_fields_of_events_and_answers_remain(release):
    assert_agrees(SURFACES[release]["fields"], surface.fields())


def test_routes_views_and_metrics_remain(daemon):
    served = surface.served(daemon)
    for recorded in SURFACES.values():
        assert_agrees({part: recorded[part] for part in served}, served)


def test_a_comparison_allows_only_new_keys_and_rounding():
    recorded = {"ids": ["a", "b"], "value": 1.0}
    assert not list(differences(recorded, {"ids": ["a", "b"], "value": 1 + 1e-12, "new": 0}))
    for change in ({"ids": ["b", "a"]}, {"ids": ["a"]}, {"value": 1 + 1e-7}, {"value": None}):
        assert list(differences(recorded, recorded | change))
    assert list(differences(recorded, {"value": 1.0}))
