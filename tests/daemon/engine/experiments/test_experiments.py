"""Arms, what is counted in them, and the report."""

from collections import Counter
from random import Random

import pytest

import online_submod as osm
from online_submod_daemon.engine.fold import Engine
from tests.support.engine import Driver, ids, select, upsert
from tests.support.film_club import FilmClub
from tests.support.partitions import Partitions, dealt
from tests.support.personal_feed import answers_of, forget, merge, personal, stocked

REPORT = {"type": "get", "experiment": True}
ARMS = {"old": {"external": True}, "new": {"k": 2}}


def experiment(name="june", arms=ARMS, **fields):
    return {"type": "configure", "experiment": {"name": name, "arms": arms, **fields}}


def visit(user, is_hit=False, **fields):
    return {"type": "feedback", "user": user, "seen": ["a"], "clicked": ["a"] * is_hit, **fields}


def arms_of(driver, users):
    return [each["arm"] for each in driver.send(*(select(user=user) for user in users))]


def totals(report):
    arms = report["arms"].values()
    hits = sum((arm["rate"] or 0) * arm["visits"] for arm in arms)
    return sum(arm["users"] for arm in arms), sum(arm["visits"] for arm in arms), round(hits)


def traffic(seed, count=900):
    random = Random(seed)
    return [visit(f"user-{random.randrange(300)}", random.random() < 0.4) for _ in range(count)]


@pytest.fixture
def driver():
    driver = stocked(actions={"view": 0.1, "skip": 0, "return": -1})
    driver.accept(experiment() | {"ts": 1000})
    return driver


@pytest.mark.slow
def test_an_arm_has_its_fields_and_an_external_one_no_items(driver):
    decisions = driver.send(*(select(user=user, session="s") for user in range(40)))
    kinds = {(each["arm"], each.get("external"), len(ids(each))) for each in decisions}
    assert kinds == {("old", True, 0), ("new", None, 2)}
    assert driver.engine.feeds()[0].sessions == sum(each["arm"] == "new" for each in decisions)
    assert "arm" not in driver.ask(select(recent=["a"]))
    assert {len(ids(x)) for x in driver.send(*(select(user=n, k=3) for n in range(9)))} == {0, 3}


@pytest.mark.slow
def test_users_split_by_the_shares_and_afresh_in_each_experiment(driver):
    arms = {"a": {"external": True, "share": 0.7}, "b": {"external": True}, "c": {"external": True}}
    driver.accept(experiment("july", arms))
    first = arms_of(driver, range(4000))
    assert [Counter(first)[arm] / 4000 for arm in arms] == pytest.approx(
        [0.7, 0.15, 0.15], abs=0.02
    )
    driver.restart()
    assert arms_of(driver, map(str, range(100))) == first[:100]
    driver.accept(experiment("august", arms))
    same = sum(a == b for a, b in zip(first, arms_of(driver, range(4000)), strict=True))
    assert same / 4000 == pytest.approx(0.7**2 + 2 * 0.15**2, abs=0.03)


@pytest.mark.slow
def test_the_report_is_that_of_the_events(driver):
    driver.accept(*(events := traffic(1)))
    users = sorted({event["user"] for event in events})
    sums = {"old": osm.ArmSums(), "new": osm.ArmSums()}
    for user, arm in zip(users, arms_of(driver, users), strict=True):
        own = [event for event in events if event["user"] == user]
        sums[arm].add(len(own), sum(bool(event["clicked"]) for event in own))
    wanted = {
        arm: {"users": x.users, "visits": x.visits, "rate": x.rate} for arm, x in sums.items()
    }
    wanted["new"]["lift"] = list(osm.lift(*sums.values()))
    report = driver.ask(REPORT)
    assert (report["name"], report["arms"], report["warnings"]) == ("june", wanted, [])
    driver.restart()
    replica = Engine(read_only=True)
    replica.load(driver.state.items())
    assert [driver.ask(REPORT)] == answers_of(replica, [REPORT]) == [report]


@pytest.mark.parametrize(
    ("fields", "counted"),
    [
        ({"seen": ["a", "b"], "clicked": ["a", "b"]}, (1, 2, 1)),
        ({"actions": {"view": ["a"]}}, (1, 1, 1)),
        ({"actions": {"seen": ["a"], "return": ["a"]}}, (1, 2, 0)),
        ({"actions": {"skip": ["a"]}, "seen": [], "liked": {"a": 0}}, (1, 1, 0)),
        ({"seen": ["a"], "liked": ["a"], "user": None}, (1, 1, 0)),
        ({"seen": ["a"], "liked": ["a"], "ts": 999}, (1, 1, 0)),
    ],
)
def test_what_counts_as_a_visit_and_as_a_hit(driver, fields, counted):
    driver.accept(visit("ann"), {"type": "feedback", "user": "ann", **fields})
    assert totals(driver.ask(REPORT)) == counted


def test_an_experiment_on_one_scenario_leaves_the_others_alone(driver):
    driver.accept(experiment("july", scenario="row") | {"scenarios": {"row": {}, "other": {}}})
    asked = [select(user="ann", scenario=each) for each in ("row", "other", None)]
    assert ["arm" in each for each in driver.send(*asked)] == [True, False, False]
    driver.accept(*(visit("ann", True, scenario=each) for each in ("row", "other", None)))
    assert totals(driver.ask(REPORT)) == (1, 1, 1)
    error = driver.refuse({"type": "configure", "scenarios": {"row": None}})
    assert "the experiment needs its scenario" in error["message"]


def test_forget_takes_a_user_out_and_a_merged_guest_stays_in_their_own_arm(driver):
    driver.accept(visit("ann", True), visit("guest"), visit("bot", True), merge("ann", "guest"))
    driver.accept(forget("bot"))
    assert totals(driver.ask(REPORT)) == (2, 2, 1)


@pytest.mark.parametrize(
    "ending", [{"experiment": None}, {"personal": None}, experiment("july"), {"type": "drop"}]
)
def test_it_goes_on_through_the_same_settings_and_leaves_nothing_at_its_end(driver, ending):
    driver.accept(*traffic(0, 200), experiment() | {"ts": 2000, "diversity": 0.9})
    assert totals(driver.ask(REPORT))[1] == 200
    driver.accept({"type": "configure"} | ending)
    assert totals(driver.ask(REPORT)) == (0, 0, 0)
    assert not any(key.startswith(b"default\0e") for key in driver.state)


@pytest.mark.slow
def test_each_warning(driver):
    def codes():
        return [warning["code"] for warning in driver.ask(REPORT)["warnings"]]

    by_arm = dict(enumerate(arms_of(driver, range(800))))
    driver.accept(*(visit(user) for user, arm in by_arm.items() if arm == "new"))
    assert codes() == ["uneven_split"]
    clicks = {"type": "feedback", "clicked": ["a"]}
    driver.accept(*(clicks | {"user": user} for user, arm in by_arm.items() if arm == "old"))
    assert codes() == ["no_visits"]
    driver.accept(*[visit(next(user for user in by_arm if by_arm[user] == "old"))] * 5)
    driver.accept(personal(max_users=800), visit("one too many"))
    assert (codes(), totals(driver.ask(REPORT))[0]) == (["dominated", "full"], 800)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (experiment(arms={"a": {}, "b": {}}), "give the new one another name"),
        (experiment("x", {"a": {}}), "experiment.arms must have at least 2"),
        (experiment("x", {"a": {"share": 0.5}, "b": {"share": 0.2}}), "add up to 0.7"),
        (experiment("x", {"a": {"share": 0.6}, "b": {"share": 0.4}, "c": {}}), "add up to 1;"),
        (experiment("x", {"a": {"share": 90}, "b": {}}), "must be below 1"),
        (experiment("x", {"a": {"external": True, "k": 1}, "b": {}}), "takes no fields"),
        (experiment("x", {"a": {"extrnal": True}, "b": {}}), 'did you mean "external"?'),
        (experiment("x", {"a": {"objective": "best"}, "b": {}}), 'in arm "a": unknown objective'),
        (experiment("x", scenario="row"), "has no scenarios"),
        (experiment("x") | {"feed": "plain"}, "needs a personal feed"),
        ({"type": "configure", "experiment": {"arms": ARMS}}, "experiment needs the field name"),
        (REPORT | {"user": "ann"}, "takes no ids or user"),
    ],
)
def test_a_mistake_is_named(driver, event, words):
    assert words in driver.refuse(event)["message"]


@pytest.mark.slow
def test_it_adds_up_over_shards_and_through_a_move():
    events = [*traffic(2), *(forget(f"user-{n}") for n in range(20))]
    single, log = Driver(), Partitions(4)
    start = [personal(shards=4), upsert("a"), experiment()]
    single.accept(*start, *events, timestamp=log.now)
    log.accept(*start)
    for at in range(0, len(events), 200):
        log.accept(*events[at : at + 200], by_user=True)
        log.all[at // 200 % 4].restart()
    assert log.ask(REPORT) == single.ask(REPORT)
    moved = Partitions(3, dealt(single.state, 3, 3))
    assert moved.ask(REPORT) == single.ask(REPORT)
    single.accept(*(more := traffic(3, 100)), timestamp=log.now)
    moved.accept(*more, by_user=True)
    assert moved.ask(REPORT) == single.ask(REPORT)


@pytest.mark.slow
@pytest.mark.parametrize("knows_tastes", [False, True])
def test_in_a_closed_loop_it_reaches_the_right_verdict(knows_tastes):
    driver = Driver()
    club = FilmClub(lambda events: driver.send(*events), knows_tastes=knows_tastes).open()
    club.run(1000 if knows_tastes else 3000)
    low, high = club.report()["arms"]["new"]["lift"]
    assert low < club.true_lift() < high
    assert high < 0 if knows_tastes else low > 0
