"""The example site in headless Chromium, against a real daemon."""

import base64
import json
import re
import signal

import pytest
from playwright.sync_api import expect

from tests.daemon.http.conftest import TIMEOUT_MS, browser  # noqa: F401 (a fixture)
from tests.support.commands import ROOT, run
from tests.support.daemon import Daemon, wait_until
from tests.support.site import Site, Visitor, copy_site

pytestmark = pytest.mark.slow

TOKEN = "the-main-token"
MARKUP = '<img src="x" onerror="ran=1"><b>b</b>'
ROWS = ("trending", "also-liked", "for-you")
GENRES = ("Sci-Fi", "Comedy", "Horror", "Drama")
# Each genre has fans of its own, who like only its films.
FILMS = [
    {"id": f"{genre}-{n}", "title": f"{genre} film {n}", "genres": genre}
    for genre in GENRES
    for n in range(16)
]
FILMS.append({"id": MARKUP, "title": MARKUP, "genres": f"Romance|{MARKUP}"})
FALLBACK = [film | {"title": f"Old {film['title']}"} for film in FILMS[:40]]


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    events = [{"type": "configure", "personal": {}}]
    events += [json.loads((ROOT / "examples/site/scenarios.json").read_text())]
    for film in FILMS:
        groups = {"genres": film["genres"].split("|")}
        events.append({"type": "upsert", "id": film["id"], "groups": groups, "payload": film})
    for user in range(80):
        liked = [f"{GENRES[user % 4]}-{(user // 4 + n) % 16}" for n in range(6)]
        events.append({"type": "feedback", "user": user, "liked": liked})
    with Daemon(tmp_path_factory.mktemp("daemon"), token=TOKEN) as daemon:
        assert daemon.post(events) == []
        # It comes back at the address that the site knows.
        daemon.flags += ["--listen", daemon.url.removeprefix("http://")]
        yield daemon


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = copy_site(tmp_path_factory.mktemp("site"))
    (folder / "data").mkdir()
    (folder / "data/fallback.json").write_text(json.dumps(FALLBACK))
    return folder


@pytest.fixture(scope="module")
def env(daemon):
    return {"ONLINE_SUBMOD_URL": daemon.url, "ONLINE_SUBMOD_TOKEN": TOKEN, "FEED": "default"}


@pytest.fixture(scope="module")
def site(folder, env):
    """`npm start` installs, generates the types, and stops at any error of the compiler."""
    with Site(folder, env, ["npm", "start"]) as site:
        yield site


@pytest.fixture
def page(browser, site):  # noqa: F811
    """A new guest's tab. Script errors and breaches of the security policy fail the test."""
    page, problems, urls = browser.new_page(viewport={"width": 1280, "height": 720}), [], []
    page.set_default_timeout(TIMEOUT_MS)
    page.on("pageerror", lambda error: problems.append(error.message))
    page.on("console", lambda message: problems.append(message.text))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    assert [problem for problem in problems if "status of 503" not in problem] == []
    assert [url for url in urls if not url.startswith(site.url)] == []


def visit(page, site):
    page.goto(site.url)
    wait_for_rows(page)


def wait_for_rows(page):
    for row in ROWS:
        expect(page.locator(f"#{row} .card").nth(11)).to_be_attached()


def ids(page, row):
    return page.locator(f"#{row} .card").evaluate_all("cards => cards.map(c => c.dataset.id)")


def genres(page, row):
    return {id.rpartition("-")[0] for id in ids(page, row)}


def user_of(page):
    [cookie] = page.context.cookies()
    assert cookie["httpOnly"]
    return base64.urlsafe_b64decode(cookie["value"] + "==").decode()


def history(daemon, user, action):
    [answer] = daemon.post({"type": "get", "user": user})
    return {entry["id"] for entry in answer["entries"] if entry["action"] == action}


def like_first(page, row):
    button = page.locator(f"#{row} .like").first
    button.click()
    expect(button).to_have_attribute("aria-pressed", "true")
    return ids(page, row)[0]


def choose(page, genre):
    page.select_option("#genre", genre)
    expect(page.locator("#trending .genres").first).to_contain_text(genre)


def log_in(page, name):
    page.get_by_label("Name", exact=True).fill(name)
    page.get_by_role("button", name="Log in").click()
    expect(page.locator("#name")).to_have_text(name)
    wait_for_rows(page)


def scroll_to_the_end(page):
    def is_at_the_end():
        page.locator("#end").scroll_into_view_if_needed()
        return page.locator("#end").inner_text() == "That is all."

    wait_until(is_at_the_end, "the last page")


def test_the_rows_follow_the_genre_and_the_film_that_was_clicked(page, site, daemon):
    visit(page, site)
    expect(page.locator("h2")).to_have_text(["Trending here", "Also liked", "For you"])
    expect(page.locator(".fallback:visible")).to_have_count(0)
    assert genres(page, "trending") == genres(page, "also-liked") == {"Sci-Fi"}

    choose(page, "Horror")
    assert genres(page, "trending") == {"Horror"}
    clicked = ids(page, "trending")[0]
    page.locator("#trending .open").first.click()
    expect(page.locator("#anchor")).to_contain_text("by fans of Horror film")
    assert genres(page, "also-liked") == {"Horror"}
    assert clicked not in ids(page, "also-liked")
    user = user_of(page)
    assert wait_until(lambda: history(daemon, user, "clicked"), "the click") == {clicked}


def test_a_scenario_tunes_a_row_without_a_deploy(site, daemon):
    daemon.post({"type": "configure", "scenarios": {"trending": {"k": 3}}})
    shown = Visitor(site).call("list", scenario="trending", genre="Drama")
    daemon.post({"type": "configure", "scenarios": {"trending": {"k": 12}}})
    assert len(shown["films"]) == 3


def test_scrolling_adds_pages_without_repeats(page, site):
    responses = []
    page.on("response", lambda response: responses.append(response))
    visit(page, site)
    assert len(ids(page, "for-you")) < len(FILMS) / 2
    scroll_to_the_end(page)
    # The page drops repeats by itself, so look at what it was sent too.
    asked = [each for each in responses if '"session"' in (each.request.post_data or "")]
    sent = [film["id"] for each in asked for film in each.json()["films"]]
    assert sent == ids(page, "for-you")
    assert len(sent) == len(set(sent)) > 3 * 12


def test_only_what_came_into_view_is_seen(page, site, daemon):
    page.set_viewport_size({"width": 390, "height": 560})
    reported = {row: set() for row in ROWS}

    def note(request):
        if request.url.endswith("/feedback"):
            reported[request.post_data_json["scenario"]] |= {*request.post_data_json["seen"]}

    def wait_for(expected):
        wait_until(lambda: page.title() and reported == expected, f"views of {expected}")
        everything = set().union(*expected.values())
        wait_until(lambda: history(daemon, user_of(page), "seen") == everything, "the history")

    page.on("request", note)
    visit(page, site)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    # A phone shows two cards of each strip and a sliver of the third, and nothing of the last row.
    expected = {row: {*ids(page, row)[:2]} for row in ROWS} | {"for-you": set()}
    wait_for(expected)

    page.locator("#trending ul").evaluate("strip => strip.scrollLeft = strip.scrollWidth")
    expected["trending"] |= {*ids(page, "trending")[-2:]}
    wait_for(expected)


def test_a_guest_who_logs_in_keeps_their_likes(page, site, daemon):
    visit(page, site)
    guest = user_of(page)
    choose(page, "Drama")
    film = like_first(page, "trending")
    assert history(daemon, guest, "liked") == {film}

    log_in(page, "ann")
    assert history(daemon, "member:ann", "liked") == {film}
    assert history(daemon, guest, "liked") == set()
    expect(page.locator("#likes")).to_have_text("♥ 1")
    assert genres(page, "also-liked") == {"Drama"}
    assert "Drama" in genres(page, "for-you")
    assert film not in ids(page, "for-you")

    page.get_by_role("button", name="Log out").click()
    expect(page.locator("#login")).to_be_visible()
    expect(page.locator("#likes")).to_be_empty()
    assert user_of(page) not in (guest, "member:ann")


def test_a_second_click_takes_a_like_back(page, site, daemon):
    visit(page, site)
    like_first(page, "for-you")
    page.locator("#for-you .like").first.click()
    expect(page.locator("#likes")).to_be_empty()
    assert history(daemon, user_of(page), "liked") == set()


def test_markup_in_titles_and_names_stays_text(page, site):
    visit(page, site)
    choose(page, "Romance")
    expect(page.locator("#trending .title")).to_have_text([MARKUP])
    like_first(page, "trending")
    expect(page.locator("#anchor")).to_have_text(f"by fans of {MARKUP}")
    expect(page.locator("img, b")).to_have_count(0)
    log_in(page, MARKUP)
    expect(page.locator("img, b")).to_have_count(0)


def test_an_external_arm_shows_the_fallback_list_and_is_counted(page, site, daemon):
    def arms():
        return daemon.post({"type": "get", "experiment": True})[0]["arms"]

    arms_given = {"old": {"external": True}, "new": {}}
    experiment = {"name": "first", "scenario": "for-you", "arms": arms_given}
    cookie = base64.urlsafe_b64encode(b"member:eve").decode().rstrip("=")
    page.context.add_cookies([{"name": "visitor", "value": cookie, "url": site.url}])
    assert daemon.post({"type": "configure", "experiment": experiment}) == []
    try:
        visit(page, site)
        expect(page.locator(".fallback:visible")).to_have_count(1)
        film = like_first(page, "for-you")
        assert film in history(daemon, "member:eve", "seen")
        scroll_to_the_end(page)
        expect(page.locator("#for-you .title")).to_have_text([each["title"] for each in FALLBACK])
        assert arms()["old"]["users"] == 1
        assert arms()["old"]["rate"] > 0
    finally:
        daemon.post({"type": "configure", "experiment": None})


def test_the_user_comes_from_the_cookie_and_accounts_are_not_merged(site, daemon):
    visitor = Visitor(site)
    visitor.call("login", name="bob")
    visitor.call("feedback", scenario="trending", liked=["Drama-1"], user="cy", type="forget")
    visitor.call("login", name="cy", **{"from": "member:bob"})
    assert history(daemon, "member:bob", "liked") == {"Drama-1"}
    assert history(daemon, "cy", "liked") == history(daemon, "member:cy", "liked") == set()


@pytest.mark.parametrize(
    ("path", "body", "status"),
    [
        ("/api/list", "{", 400),
        ("/api/list", "null", 400),
        ("/api/list", '{"scenario": "for-you", "session": "s", "page": -1}', 400),
        ("/api/feedback", '{"scenario": "trending"}', 400),
        ("/api/feedback", '{"scenario": "trending", "seen": [{}]}', 400),
        ("/api/feedback", json.dumps({"scenario": "trending", "seen": ["a"] * 201}), 400),
        ("/api/login", '{"name": ""}', 400),
        ("/api/login", json.dumps({"name": "a" * 17_000}), 413),
        ("/api/constructor", "{}", 404),
        ("/../package.json", None, 404),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_refused(site, path, body, status):
    assert Visitor(site).request(path, body)[0] == status


def test_a_form_on_another_site_cannot_post(site):
    assert Visitor(site).request("/api/login", '{"name": "ann"}', "text/plain")[0] == 415


def test_the_site_listens_on_loopback_and_its_lock_file_names_no_registry(site, folder):
    assert site.address.startswith("127.0.0.1:")
    assert '"resolved"' not in (folder / "package-lock.json").read_text()


def test_the_compiler_holds_the_site_to_the_description(site, folder):
    types = folder / "build/openapi.d.ts"
    generated = types.read_text()
    types.write_text(re.sub(r"\bstop_reason:", "why_it_stopped:", generated))
    try:
        # Only the server's half, without the browser's large library of types, to be quick.
        flags = (
            "--noEmit",
            "--strict",
            "--skipLibCheck",
            "--module",
            "nodenext",
            "--lib",
            "es2022",
        )
        done = run("node_modules/.bin/tsc", *flags, "src/server/lists.ts", cwd=folder, status=2)
    finally:
        types.write_text(generated)
    assert re.fullmatch(r".*'stop_reason' does not exist.*\n", done.stdout)


def test_a_daemon_that_does_not_answer_gives_the_fallback_list(site, folder, env, daemon):
    with Site(folder, env | {"TIMEOUT_MS": ""}) as with_default_timeout:
        daemon.process.send_signal(signal.SIGSTOP)
        try:
            shown = Visitor(with_default_timeout).call("list", scenario="trending", genre="Comedy")
        finally:
            daemon.process.send_signal(signal.SIGCONT)
    assert shown["fallback"]
    assert [film["title"] for film in shown["films"]] == [f"Old Comedy film {n}" for n in range(12)]


def test_the_site_outlives_the_daemon_and_finds_it_again(page, site, daemon):
    visit(page, site)
    before = ids(page, "for-you")
    daemon.kill()
    try:
        scroll_to_the_end(page)
        shown = ids(page, "for-you")
        assert len(shown) == len(set(shown)) > len(before)

        visit(page, site)
        expect(page.locator(".fallback:visible")).to_have_count(3)
        assert ids(page, "for-you")[:12] == [film["id"] for film in FALLBACK[:12]]
        page.locator("#trending .like").first.click()
        expect(page.locator("#notice")).to_contain_text("not saved")
        expect(page.locator("#likes")).to_be_empty()
        # A login now would leave the guest's likes behind.
        assert Visitor(site).request("/api/login", '{"name": "dan"}')[0] == 503
    finally:
        daemon.start()
    assert not Visitor(site).call("list", scenario="trending", genre="Drama")["fallback"]
