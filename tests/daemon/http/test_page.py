"""The live page in headless Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.daemon import Daemon
from tests.support.events import PRIVACY_ENV, event_stream

TOKEN, MAIN_TOKEN = "sesame+/=", "the-main-token"
MARKUP = '<img src="x" onerror="window.ran = true"><b>bold</b>'
NEWS = "news-for-the-northern-region-in-the-morning-edition"
HEADLINES = [
    ("Central bank raises interest rates by half a point, its third rise", ["money", "politics"]),
    ("Central bank raises interest rates by half a point, a third rise", ["money"]),
    ("Storm floods the coast and closes the harbour", "weather"),
    ("Five soups for a cold week", "food"),
]
# Each book is liked together with its sequel.
BOOKS = [MARKUP, *(f"Book {n}" for n in range(1, 6)), *(f"Sequel {n}" for n in range(6))]
SCENARIOS = {"shelf": {"k": 3, "diversity": 0.2}, MARKUP: {"k": 4}, "w" * 64: {}}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    # Six near copies lead by score, and six distinct items trail.
    vectors = [[1, n / 100, 0, 0, 0, 0, 0, 0] for n in range(6)]
    vectors += [[int(axis == n) for axis in range(8)] for n in range(2, 8)]
    titles = [f"Copy {n}" for n in range(6)] + [f"Other {n}" for n in range(6)]
    events = [
        {"feed": "films", "id": n, "vector": vector, "score": -n, "payload": {"title": title}}
        for n, (vector, title) in enumerate(zip(vectors, titles, strict=True))
    ]
    hostile = {"feed": MARKUP, "vector": [1, 0], "topics": [MARKUP], "groups": {MARKUP: [MARKUP]}}
    events += [hostile | {"id": "a", "payload": {"title": MARKUP}}, hostile | {"id": MARKUP}]
    events += [{"type": "configure", "feed": MARKUP, "spacing": {MARKUP[:20]: 2}}]
    events += [
        {"feed": NEWS, "id": n, "text": title, "payload": title, "groups": {"desk": desks}}
        for n, (title, desks) in enumerate(HEADLINES)
    ]
    rules = {"weights": {"freshness": 0.1}, "pin": {"3": 2}, "max_similarity": 0.8}
    events += [{"type": "configure", "feed": NEWS, "max_per_group": {"dsek": 1}} | rules]
    events += [{"type": "configure", "feed": "books", "personal": {}, "scenarios": SCENARIOS}]
    events += [{"feed": "books", "id": n, "payload": title} for n, title in enumerate(BOOKS)]
    events += [
        {"type": "feedback", "feed": "books", "user": user, "liked": [user % 6, user % 6 + 6]}
        for user in range(120)
    ]
    env = PRIVACY_ENV | {"ONLINE_SUBMOD_READ_TOKEN": TOKEN}
    with Daemon(tmp_path_factory.mktemp("page"), token=MAIN_TOKEN, env=env) as daemon:
        assert daemon.post([{"type": "upsert"} | event for event in events]) == []
        daemon.post(event_stream(seed=0, count=1000, feeds=["certified", "private"]))
        yield daemon


def open_feed(page, daemon, name, token=TOKEN, query=""):
    page.goto(f"{daemon.url}/{query}#token={token}")
    if page.viewport_size["width"] < 860:
        expect(page.locator("#feed-name")).not_to_be_empty()
        page.click("#feed-choice summary")
    page.locator("#feeds button", has=page.get_by_text(name, exact=True)).click()
    expect(page.locator("#feed-name")).to_have_text(name)


def test_the_slider_changes_the_curated_list(page, daemon):
    open_feed(page, daemon, "films")
    page.select_option("#k", "5")
    plain = [f"Copy {n}" for n in range(5)]
    page.locator("#diversity").press("Home")
    expect(page.locator("#curated .title")).to_have_text(plain)
    page.locator("#diversity").press("End")
    expect(page.locator("#curated .title")).to_have_text(
        ["Copy 0"] + [f"Other {n}" for n in range(4)]
    )
    expect(page.locator("#top-k .title")).to_have_text(plain)
    expect(page.locator("#diversity-value")).to_have_text("1.00")
    expect(page.locator("#curated .reason").nth(1)).to_contain_text("outside the top k")
    expect(page.locator("#quality")).to_contain_text("20%")


def test_a_feed_with_its_own_vectors_gives_more_like_a_title_but_no_search(page, daemon):
    open_feed(page, daemon, "films")
    page.locator("#top-k").get_by_text("Copy 0").click()
    expect(page.locator("#related-title")).to_have_text("Copy 0")
    expect(page.locator("#top-k .title").first).to_have_text("Copy 1")
    expect(page.locator("#search-text")).to_be_disabled()
    expect(page.locator("#search-note")).to_contain_text("its own vectors")


def test_a_search_ranks_by_meaning_and_gives_its_reasons(page, daemon):
    open_feed(page, daemon, NEWS)
    page.fill("#search-text", "flooding at sea")
    expect(page.locator("#curated .title").first).to_have_text(HEADLINES[2][0])
    expect(page.locator("#curated .terms").first).to_contain_text(
        re.compile(r"relevance 0\.\d\d = query 0\.\d\d \+ freshness 0\.10")
    )
    expect(page.locator("#curated .badge").nth(1)).to_have_text("pinned")
    expect(page.locator("#top-k .dropped .badge")).to_have_text("too like a pick")
    expect(page.locator("#top-k")).to_contain_text("desk: money, politics")
    expect(page.locator("#warnings")).to_contain_text("dsek")
    page.locator("#curated .title").first.click()
    expect(page.locator("#search-text")).to_have_value("")


@pytest.mark.parametrize(("feed", "shown", "length"), [(NEWS, "curated", 3), ("books", "own", 10)])
def test_a_phone_opens_on_the_list_and_cuts_nothing_off(
    page, overflowing, daemon, feed, shown, length
):
    open_feed(page, daemon, feed, MAIN_TOKEN, f"?viewer={'w' * 64}")
    expect(page.locator(f"#{shown} li")).to_have_count(length)
    assert page.evaluate("scrollY") == 0
    expect(page.locator(f"#{shown} li").nth(2)).to_be_in_viewport(ratio=1)
    assert overflowing() == []
    page.set_viewport_size({"width": 375, "height": 700})
    for summary in page.locator("summary").all():
        summary.press("Enter")
    expect(page.locator("#diversity")).to_be_visible()
    assert overflowing() == []


def test_a_like_changes_the_viewers_feed_and_the_reason_names_its_title(page, daemon):
    open_feed(page, daemon, "books", MAIN_TOKEN)
    page.select_option("#k", "20")
    page.fill("#viewer", MARKUP)
    expect(page.locator("#own-name")).to_have_text(MARKUP)
    expect(page.locator("#own li")).to_have_count(12)
    page.locator("#other").get_by_role("button", name=f"Like {MARKUP}").click()
    expect(page.locator("#own li")).to_have_count(11)
    expect(page.locator("#own .title").first).to_have_text("Sequel 0")
    reason = f"people who liked {MARKUP} also liked this"
    expect(page.locator("#own .reason").first).to_have_text(reason)
    expect(page.locator("#liked")).to_contain_text(MARKUP)
    expect(page.locator("#history .title")).to_have_text([MARKUP])
    expect(page.locator("#other li")).to_have_count(12)
    expect(page.locator("#viewers [aria-pressed=true]")).to_have_text(MARKUP)
    assert page.locator("main img, #audience b, .lists b").count() == 0
    assert page.evaluate("window.ran") is None

    [report] = (f["personal"] for f in daemon.request("/v1/feeds").json() if f["name"] == "books")
    expect(page.locator("#hit-note")).to_contain_text("121 users")
    expect(page.locator("#hit-rates dd").first).to_have_text(f"{report['hit_rate']:.1%}")


def test_a_viewer_can_be_picked_and_nobody_gives_the_plain_comparison(page, daemon):
    open_feed(page, daemon, "books", MAIN_TOKEN, "?viewer=1&viewer=2")
    page.select_option("#k", "20")
    for viewer in "12":
        page.locator("#viewers").get_by_text(viewer).click()
        expect(page.locator("#own-name")).to_have_text(viewer)
        unread = {*BOOKS} - {f"Book {viewer}", f"Sequel {viewer}"}
        assert set(page.locator("#own .title").all_text_contents()) == unread
    page.locator("#viewers").get_by_text("nobody").click()
    expect(page.locator("#curation-lists")).to_be_visible()
    expect(page.locator("#viewer-lists")).to_be_hidden()


def test_more_like_an_item_needs_no_vectors_and_no_viewer(page, daemon):
    open_feed(page, daemon, "books")
    page.select_option("#k", "20")
    page.locator("#top-k").get_by_text("Book 3").click()
    expect(page.locator("#curated .title").first).to_have_text("Sequel 3")
    reason = "people who liked Book 3 also liked this"
    expect(page.locator("#curated .reason").first).to_have_text(reason)
    expect(page.locator("#curated .terms").first).to_have_text("relevance 1.00, from personal")


def test_a_reason_by_labels_names_the_title(page, daemon):
    events = [{"type": "configure", "personal": {}, "taste": 1}]
    events += [
        {"type": "upsert", "id": n, "payload": title, "topics": [f"shelf {n % 6}"]}
        for n, title in enumerate(BOOKS)
    ]
    events += [{"type": "feedback", "user": "ann", "liked": [0]}]
    assert daemon.post([event | {"feed": "shelves"} for event in events]) == []
    open_feed(page, daemon, "shelves", MAIN_TOKEN, "?viewer=ann")
    expect(page.locator("#own .title").first).to_have_text("Sequel 0")
    expect(page.locator("#own .reason").first).to_have_text(f"has labels in common with {MARKUP}")


def test_a_history_shows_the_newest_first_and_keeps_views_apart(page, daemon):
    events = [{"type": "configure", "personal": {"actions": {MARKUP: 0.5}}}]
    events += [{"type": "upsert", "id": n, "payload": title} for n, title in enumerate(BOOKS)]
    visits = [{"seen": list(range(100, 130))}, {"liked": [1]}, {"disliked": [2]}]
    visits += [{"actions": {MARKUP: [0]}}, {"liked": [4]}, {"seen": [3]}]
    events += [{"type": "feedback", "user": MARKUP} | visit for visit in visits]
    events += [{"type": "delete", "id": 4}]
    assert daemon.post([event | {"feed": "diary"} for event in events]) == []
    open_feed(page, daemon, "diary", MAIN_TOKEN)
    page.fill("#viewer", MARKUP)
    expect(page.locator("#history .title")).to_have_text(["4", MARKUP, "Book 2", "Book 1"])
    expect(page.locator("#history .for")).to_have_text(["liked", MARKUP, "liked"])
    expect(page.locator("#history .against")).to_have_text(["disliked"])
    expect(page.locator("#seen .title").first).to_have_text("Book 3")
    expect(page.locator("#history-size")).to_have_text("latest 24 of 35")
    assert page.locator("main img, .lists b").count() == 0


def test_a_title_brings_its_related_items_onto_a_phones_screen(page, overflowing, daemon):
    open_feed(page, daemon, "books", MAIN_TOKEN, "?viewer=0")
    page.locator("#history").get_by_text(MARKUP).press("Enter")
    expect(page.locator("#other-name")).to_have_text(f"Related to {MARKUP}")
    first = page.locator("#other li").first
    expect(first.locator(".title")).to_have_text("Sequel 0")
    expect(first.locator(".reason")).to_have_text(f"people who liked {MARKUP} also liked this")
    expect(first).to_be_in_viewport(ratio=1)
    assert overflowing() == []
    assert page.locator("main img, #related b, .lists b").count() == 0
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#other-name")).to_have_text("For a newcomer")


def test_scenarios_show_which_row_is_slow_or_unclicked(page, daemon):
    events = [{"type": "select", "scenario": name} for name in ("shelf", "shelf", MARKUP)]
    visit = {"type": "feedback", "seen": [1]}
    events += [visit | {"scenario": name} for name in ("shelf", "shelf", "shelf", MARKUP)]
    events += [visit | {"scenario": "shelf", "clicked": [1]}]
    daemon.post([event | {"feed": "books"} for event in events])
    open_feed(page, daemon, "books")
    shelf, hostile, idle = (
        page.locator("#scenario-rows tr", has=page.get_by_text(name, exact=True))
        for name in SCENARIOS
    )
    time = re.compile(r"^\d[\d.]* m?s$")
    expect(shelf.locator("td")).to_have_text(["2", time, time, "4", "25.0"])
    expect(hostile.locator("td")).to_have_text(["1", time, time, "1", "0.0"])
    expect(hostile).to_contain_text("no clicks")
    expect(idle.locator("td")).to_have_text(["0", *"\N{EN DASH}" * 2, "0", "\N{EN DASH}"])

    [rows] = (f["scenarios"] for f in daemon.request("/v1/feeds").json() if f["name"] == "books")
    slowest = max(rows, key=lambda name: rows[name]["p99"] or 0)
    expect(page.locator("#scenarios-answer")).to_contain_text(f"Slowest: {slowest},")
    expect(page.locator("#scenarios-answer")).to_contain_text(f"Least clicked: {MARKUP}, 0.0 in")
    assert page.locator("main img, #answers b, #scenarios b").count() == 0


def test_a_scenario_is_previewed_with_its_own_fields_until_it_is_removed(page, daemon):
    settings = {"type": "configure", "feed": "films"}
    assert daemon.post(settings | {"scenarios": {MARKUP: {"k": 3, "diversity": 1}}}) == []
    open_feed(page, daemon, "films")
    page.get_by_role("button", name=f"Preview {MARKUP}").click()
    expect(page.locator("#curated .title")).to_have_text(["Copy 0", "Other 0", "Other 1"])
    expect(page.locator("#curated li").first).to_be_in_viewport()
    expect(page.locator("#scenario")).to_have_value(MARKUP)
    expect(page.locator("#diversity-value")).to_have_text("1.00")
    page.locator("#diversity").press("Home")
    expect(page.locator("#curated .title")).to_have_text(["Copy 0", "Copy 1", "Copy 2"])

    # A poll may ask for the scenario just after it has gone, and the browser would log the 400.
    preview = daemon.request("/v1/preview?feed=films&k=3").json()
    page.route("**/v1/preview?*scenario=*", lambda route: route.fulfill(json=preview))
    assert daemon.post(settings | {"scenarios": None}) == []
    expect(page.locator("#curated li")).to_have_count(10)
    expect(page.locator("#scenarios-note")).to_contain_text("no scenarios")


def test_a_daemon_with_some_shards_says_what_it_lacks(page, daemon):
    """Only Kafka has shards, so this daemon's answer is changed to that of one without shard 0."""
    part = {"shards": 4, "shards_here": [1, 3], "schedule": None}
    feeds = [feed | part for feed in daemon.request("/v1/feeds").json()]
    page.route("**/v1/feeds?*", lambda route: route.fulfill(json=feeds))
    open_feed(page, daemon, "books")
    expect(page.locator("#feed-facts")).to_contain_text("2 of 4 shards on this daemon")
    expect(page.locator("#feed-facts")).to_contain_text("users on this daemon")
    expect(page.locator("#hit-note")).to_contain_text("other daemons hold the rest")
    expect(page.locator("#learning-note")).to_contain_text("the daemon that holds shard 0")
    expect(page.locator("#learning")).to_be_hidden()


def test_the_read_token_is_told_why_it_sees_no_viewer(page, daemon):
    open_feed(page, daemon, "books")
    expect(page.locator("#viewer-refused")).to_be_visible()
    expect(page.locator("#hit-rates")).to_contain_text("%")
    expect(page.locator("#history")).to_be_hidden()
    expect(page.locator("#experiment-note")).to_contain_text("No experiment is running")
    expect(page.locator("#curation-lists")).to_be_visible()
    expect(page.locator("#preview-error")).to_be_empty()
    page.click("#change-token")
    page.fill("#token", MAIN_TOKEN)
    page.press("#token", "Enter")
    expect(page.locator("#own li").first).to_be_visible()
    expect(page.locator("#history")).to_have_text("No likes or dislikes yet.")
    expect(page.locator("#viewer-refused")).to_be_hidden()


def test_markup_stays_text(page, daemon):
    open_feed(page, daemon, MARKUP)
    expect(page.locator("#curated .title")).to_have_text([MARKUP, MARKUP])
    expect(page.locator("#top-k .detail").first).to_contain_text(MARKUP)
    expect(page.locator("#warnings")).to_contain_text("<img src=")
    assert page.locator("main img, nav img, .lists b").count() == 0
    assert page.evaluate("window.ran") is None
    policy = daemon.request("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy


def test_the_page_asks_for_the_token_and_keeps_it_out_of_addresses(page, daemon):
    requested = []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(daemon.url)
    expect(page.locator("#login")).to_contain_text("ONLINE_SUBMOD_READ_TOKEN")
    for token in ("wrong", TOKEN):
        expect(page.locator("#login-error")).to_have_text(
            "" if token == "wrong" else "That token was refused."
        )
        assert page.locator("#feeds button").count() == 0
        page.fill("#token", token)
        page.press("#token", "Enter")
    expect(page.locator("#curated li").first).to_be_visible()
    expect(page.locator("#status")).to_have_text("Live")
    assert all(url.startswith(daemon.url) and "sesame" not in url for url in [*requested, page.url])


def test_reward_and_regret_are_drawn(page, daemon):
    open_feed(page, daemon, "certified")
    expect(page.locator("#reward polyline")).to_have_count(2)
    expect(page.locator("#regret polyline")).to_have_count(2)
    assert "NaN" not in page.locator("#learning").inner_html()
    assert "sesame" not in page.url


def test_a_private_feed_shows_its_budget_and_no_count_of_feedback(page, daemon):
    assert daemon.post({"type": "configure", "feed": "private", "scenarios": {"top": {}}}) == []
    open_feed(page, daemon, "private")
    expect(page.locator("#scenarios-note")).to_contain_text("shows no visits or clicks")
    expect(page.locator("#scenario-rows td").nth(3)).to_have_text("\N{EN DASH}")
    expect(page.locator("#feed-facts")).to_contain_text("of 500.00")
    expect(page.locator("#reward .chart")).to_be_visible()
    assert "job " not in page.locator("#reward .chart").text_content()


def test_a_private_feed_says_when_its_schedule_is_mostly_noise(page, daemon):
    events = [{"type": "configure", "privacy": {"epsilon": 1}, "ts": 0}]
    events += [{"type": "upsert", "id": number, "ts": 0} for number in range(30)]
    events += [{"type": "schedule", "ts": 3600}]
    daemon.post([event | {"feed": "unheard"} for event in events])
    open_feed(page, daemon, "unheard")
    expect(page.locator("#feed-facts")).to_contain_text("mostly noise")
    expect(page.locator("#learning-note")).to_contain_text("more users")
