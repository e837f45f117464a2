"""The guides print what they show."""

import csv
import json
import re
import socket
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.docs.test_tutorial import DOCS, blocks_of, follow, sections
from tests.support.commands import ROOT, require
from tests.support.daemon import wait_until

RUN_WHOLE = [
    "forget-a-user.md",
    "front-page.md",
    "left-out.md",
    "library.md",
    "personalise.md",
    "privacy.md",
    "shape-a-list.md",
]
RUN_BELOW = ["experiments.md", "kafka.md", "load.md", "own-page.md"]


def test_every_guide_that_shows_output_is_run():
    showing = [page.name for page in DOCS.glob("guides/*.md") if "```text" in page.read_text()]
    assert sorted(showing) == sorted(RUN_WHOLE + RUN_BELOW)


@pytest.mark.parametrize("page", RUN_WHOLE)
def test_a_guide_prints_what_it_shows(page, reader):
    reader.follow(blocks_of(f"guides/{page}"))


def test_the_ten_headlines_show_each_story_once():
    """The test above holds the daemon to the list that the page shows."""
    same_story = {"n02": "n01", "n03": "n01", "n04": "n01", "n06": "n05", "n08": "n07"}
    rows = csv.DictReader((ROOT / "examples" / "headlines.csv").read_text().splitlines())
    stories = {row["title"]: same_story.get(row["id"], row["id"]) for row in rows}
    _, (_, printed) = sections("guides/shape-a-list.md")["Show each story once"]
    titles = re.findall(r'"title":"(.*)"', printed)
    assert len({stories[title] for title in titles}) == len(titles) == 10


def send(reader, *events):
    body = json.dumps(events)
    reader.follow([("sh", f"curl -s http://127.0.0.1:8321/v1/events -d '{body}'")])
    return json.loads(reader.printed)


def test_the_guide_to_experiments(reader):
    """The guide continues the tutorial, for which a personal feed without items stands here."""
    assert send(reader, {"type": "configure", "feed": "films", "personal": {}}) == []
    reader.follow(blocks_of("guides/experiments.md"))


def test_the_guide_to_loading(reader):
    steps = sections("guides/load.md")
    del steps["Try a log without a daemon"]  # It shows no output, and needs the tutorial's files.
    reader.follow(block for blocks in steps.values() for block in blocks)


def test_a_backup_can_be_restored(reader):
    send(reader, {"type": "upsert", "feed": "backed-up", "id": "a"})
    steps = sections("guides/back-up-and-move.md")
    reader.follow(steps["Back up"] + steps["Restore"])
    assert "backed-up" in reader.printed


def test_the_page_of_your_own_follows_a_like(reader, browser, tmp_path):
    *loading, (_, backend), (_, html) = blocks_of("guides/own-page.md")
    reader.follow(loading)
    with socket.create_server(("127.0.0.1", 0)) as unused:
        address = unused.getsockname()
    backend = reader.readdressed(backend.replace('("127.0.0.1", 8000)', repr(address)))
    (tmp_path / "backend.py").write_text(backend)
    (tmp_path / "index.html").write_text(html)

    def is_listening():
        assert server.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(address) == 0

    with subprocess.Popen([sys.executable, "backend.py"], cwd=tmp_path, env={}) as server:
        try:
            wait_until(is_listening, "the backend to listen")
            page = browser.new_page()
            page.goto(f"http://127.0.0.1:{address[1]}/")
            page.get_by_text("Like Solaris").click()
            expect(page.get_by_text("Like Solaris")).to_have_count(0)
            expect(page.get_by_role("button").first).to_have_text("Like Dune")
        finally:
            server.kill()


def test_the_guide_to_kafka(tmp_path, bootstrap, prefix):
    require("kcat")
    follow(blocks_of("guides/kafka.md"), tmp_path, bootstrap, prefix)
