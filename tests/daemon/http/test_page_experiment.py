"""The running experiment on the live page, in headless Chromium."""

import re

import msgspec
import pytest
from playwright.sync_api import expect

from online_submod.personal import user_key
from online_submod_daemon.engine.experiments.configure import experiment_after
from online_submod_daemon.engine.experiments.tallies import arm_of
from online_submod_daemon.protocol.events import ExperimentChange
from tests.support.daemon import Daemon
from tests.support.film_club import FilmClub

READ_TOKEN, MAIN_TOKEN = "the-read-token", "the-main-token"
MARKUP = '<img src="x" onerror="window.ran = true"><b>bold</b>'


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    env = {"ONLINE_SUBMOD_READ_TOKEN": READ_TOKEN}
    with Daemon(tmp_path_factory.mktemp("page"), token=MAIN_TOKEN, env=env) as daemon:
        yield daemon


@pytest.fixture(scope="module")
def club(daemon):
    club = FilmClub(daemon.post, feed="club").open()
    club.run(3000)
    return club


def open_feed(page, daemon, name, token=READ_TOKEN):
    page.goto(f"{daemon.url}/?feed={name}#token={token}")
    expect(page.locator("#feed-name")).to_have_text(name)


def start(daemon, feed, arms, users):
    """Start an experiment, and return the users of each arm."""
    experiment = {"name": MARKUP, "arms": arms}
    events = [{"type": "configure", "personal": {}, "experiment": experiment}]
    events += [{"type": "upsert", "id": "a"}]
    assert daemon.post([event | {"feed": feed} for event in events]) == []
    settings = experiment_after(None, msgspec.convert(experiment, ExperimentChange), 0)
    members = {name: [] for name in arms}
    for user in map(str, range(users)):
        members[settings.arms[arm_of(settings, user_key(user))].name].append(user)
    return members


def visit(daemon, feed, users, clicks_in_ten):
    event = {"type": "feedback", "feed": feed, "seen": ["a"]}
    events = [
        event | {"user": user, "clicked": ["a"] if n % 10 < clicks_in_ten else []}
        for n, user in enumerate(users)
    ]
    assert daemon.post(events) == []


def read_band(card):
    """The band's (low, high) at each point, read off the axis as a person would, and its ticks."""
    return card.locator(".chart").evaluate(
        """chart => {
            const lines = [...chart.querySelectorAll(".grid")];
            const level = line => line.y1.baseVal.valueInSpecifiedUnits;
            const zero = level(chart.querySelector(".zero"));
            const labels = lines.map(line => line.nextSibling.textContent);
            const ticks = labels.map(label => Number(label.replace("\u2212", "-")));
            const unit = (ticks.at(-1) - ticks[0]) / (level(lines[0]) - level(lines.at(-1)));
            const ends = [...chart.querySelector(".band").points].map(p => (zero - p.y) * unit);
            const band = ends.slice(0, ends.length / 2).map((high, n) => [ends.at(-1 - n), high]);
            return [band, ticks];
        }"""
    )


def test_a_feed_that_beats_the_old_system_is_called_better_and_its_band_is_drawn(
    page, daemon, club
):
    arms = club.report()["arms"]
    low, high = (100 * end for end in arms["new"]["lift"])
    assert 0 < low < 100 * club.true_lift() < high
    open_feed(page, daemon, "club")
    verdict = f"new is better than old: {low:.1f} to {high:.1f} more clicks in 100 visits"
    expect(page.locator("#experiment-answer")).to_have_text(f"{verdict}.")
    expect(page.locator("#experiment-answer")).to_be_in_viewport()
    expect(page.locator(".verdict")).to_have_text([verdict])
    expect(page.locator("#experiment-warnings")).to_be_hidden()
    for row, arm in zip(page.locator("#arms tr").all(), arms.values(), strict=True):
        figures = [f"{arm['users']:,}", f"{arm['visits']:,}", f"{100 * arm['rate']:.1f}"]
        expect(row.locator("td")).to_have_text(figures)

    curve = daemon.request("/v1/experiment?feed=club").json()["curve"]
    lifts = [point["lifts"]["new"] for point in curve if point["visits"] < 3000]
    expected = [[100 * end for end in lift] for lift in lifts if lift] + [[low, high]]
    band, _ = read_band(page.locator("#comparisons"))
    assert len(band) > 10
    assert band == [pytest.approx(ends, abs=0.01) for ends in expected]


def test_early_wide_intervals_do_not_flatten_the_band(page, daemon):
    members = start(daemon, "wide", {"old": {}, "new": {}}, 1600)
    for step in range(8):
        for users in members.values():
            visit(daemon, "wide", users[step::8], 5)
    open_feed(page, daemon, "wide")
    band, ticks = read_band(page.locator("#comparisons"))
    widths, height = [high - low for low, high in band], ticks[-1] - ticks[0]
    assert widths[0] > height
    assert widths[-1] > height / 5


def test_a_phone_opens_on_the_verdict_and_the_list(page, overflowing, daemon, club):
    open_feed(page, daemon, "club", MAIN_TOKEN)
    for user in "01":
        [decision] = daemon.post({"type": "select", "feed": "club", "user": user})
        page.fill("#viewer", user)
        expect(page.locator("#own-name")).to_have_text(user)
        expect(page.locator("#arm strong")).to_have_text(decision["arm"])
        is_external = "your own system's list" in page.locator("#arm").text_content()
        assert is_external == (decision["arm"] == "old")
    assert page.evaluate("scrollY") == 0
    expect(page.locator("#experiment-answer")).to_be_in_viewport(ratio=1)
    expect(page.locator("#own li").nth(2)).to_be_in_viewport(ratio=1)
    assert overflowing() == []
    page.click("#experiment-link")
    expect(page.locator("#comparisons .chart")).to_be_in_viewport(ratio=1)


def test_each_arm_gets_its_own_verdict_and_names_stay_text(page, overflowing, daemon):
    # JavaScript puts keys like "1" first, which must not make that arm the control.
    clicks = {MARKUP: 8, "1": 2, "w" * 64: 8, "rare": 8}
    arms = {name: {} for name in clicks} | {"rare": {"share": 0.01, "diversity": 0.9}}
    members = start(daemon, "arms", arms, 900)
    for name, users in members.items():
        visit(daemon, "arms", users, clicks[name])
    open_feed(page, daemon, "arms", MAIN_TOKEN)
    control, clicks_of = re.escape(MARKUP), "clicks in 100 visits$"
    worse = re.compile(rf"^1 is worse than {control}: ([\d.]+) to ([\d.]+) fewer {clicks_of}")
    early = rf"^Too early to tell if w+ is better than {control}: from .+ fewer to .+ more "
    expect(page.locator(".verdict")).to_have_text(
        [worse, re.compile(early + clicks_of), f"Too little data to compare rare with {MARKUP}"]
    )
    least, most = map(float, worse.match(page.locator(".verdict").first.text_content()).groups())
    assert least < 60 < most
    expect(page.locator("#experiment-answer")).to_contain_text("1 is worse")
    expect(page.locator("#comparisons .chart")).to_have_count(2)
    expect(page.locator("#experiment-note")).to_contain_text(MARKUP)
    expect(page.locator("#arms th").first).to_contain_text(f"{MARKUP}control")
    page.fill("#viewer", members["rare"][0])
    expect(page.locator("#arm")).to_have_text(
        f"In arm rare of the experiment {MARKUP}. "
        "That sets diversity 0.9, which this preview leaves out."
    )
    assert "NaN" not in page.locator("#experiment").inner_html()
    assert page.locator("main img, #answers b, #experiment b, #arm b").count() == 0
    assert page.evaluate("window.ran") is None
    assert overflowing() == []


def test_an_uneven_split_replaces_the_verdict_until_the_experiment_ends(page, daemon):
    members = start(daemon, "uneven", {"old": {"external": True}, MARKUP: {}}, 800)
    visit(daemon, "uneven", members["old"][:150], 3)
    visit(daemon, "uneven", members[MARKUP], 9)
    open_feed(page, daemon, "uneven")
    expect(page.locator("#experiment-answer")).to_contain_text("Do not trust this experiment")
    expect(page.locator("#experiment-warnings")).to_contain_text("feedback is missing")
    expect(page.locator(".verdict")).to_contain_text(f"Not to be trusted. {MARKUP} is better")
    assert page.locator("main img").count() == 0

    assert daemon.post({"type": "configure", "feed": "uneven", "experiment": None}) == []
    expect(page.locator("#experiment-note")).to_contain_text("No experiment is running")
    expect(page.locator("#experiment-link")).to_be_hidden()
    expect(page.locator(".verdict")).to_have_count(0)
