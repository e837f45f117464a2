"""The README, and the pages for those who change the code."""

import json
import re
import textwrap
import threading

import numpy as np
import pytest

from online_submod import Catalog, PersonalFeed
from tests.docs.test_pages import leads_somewhere, links
from tests.docs.test_tutorial import DOCS, follow, sections
from tests.support.commands import ROOT, require
from tests.support.kafka import Cluster
from tests.support.kafka_log import RunningLog

PAGES = [
    ROOT / "README.md",
    *(DOCS / name for name in ("architecture.md", "contributing.md", "measurements.md")),
]
ARCHITECTURE = (DOCS / "architecture.md").read_text()
PACKAGES = {"library": "online_submod", "daemon": "online_submod_daemon"}


def test_the_readme_prints_what_it_shows(tmp_path):
    require("curl")
    blocks = sections("../README.md")["Use it"]
    assert [language for language, _ in blocks] == ["sh", "sh", "text"]
    follow(blocks, tmp_path)


def test_the_example_of_an_adviser_proposes_and_describes_cheap_items():
    part = (ROOT / "docs" / "contributing.md").read_text().partition("## Add an adviser")[2]
    example = {}
    exec(textwrap.dedent(re.search(r"```python\n(.*?) *```", part, re.DOTALL)[1]), example)
    catalog = Catalog()
    for price in (30, 0, 70, 10):
        catalog.upsert(price, numbers={"price": price})
    catalog.upsert("unpriced")
    eligible, features = np.array([True, False, True, True, True]), np.zeros((3, 1), np.float32)
    adviser = example["Cheap"](PersonalFeed(catalog).viewer("ann", now=0), eligible)
    assert adviser.candidates(eligible, 2).tolist() == [3, 0]
    adviser.describe(np.array([3, 0, 4]), features)
    assert features[:, 0] == pytest.approx([0.5, 0.25, 0])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [link for link in links(page) if not leads_somewhere(*link)] == []


def test_the_architecture_page_names_every_part_of_both_packages():
    for package in ("online_submod", "daemon/online_submod_daemon"):
        table = ARCHITECTURE.split(f"| In `{package}/`")[1].split("\n\n")[0]
        named = set(re.findall(r"`([^`]+)`", " ".join(re.findall(r"^\|[^|]*", table, re.M))))
        folder = ROOT / package
        modules = {path.name for path in folder.glob("[a-z]*.py")}
        assert named == modules | {f"{path.parent.name}/" for path in folder.glob("*/__init__.py")}


def documented_path(heading):
    """The event under this heading of the architecture page, and the functions in its table."""
    section = ARCHITECTURE.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    steps = re.findall(r"^\| \d+ \| (\w+) \| `(.+?)` \| `(.+?)` \|", section, re.MULTILINE)
    event = json.loads(re.search(r"```json\n(.*)", section)[1])
    return event, [(f"/{PACKAGES[package]}/{file}", name) for package, file, name in steps]


def test_a_feedback_and_a_select_take_the_paths_that_the_page_gives(bootstrap, prefix, tmp_path):
    calls = []

    def note(frame, kind, _):
        if kind == "call":
            calls.append((frame.f_code.co_filename, frame.f_code.co_qualname))

    items = [{"type": "upsert", "id": n, "vector": [1, n % 3, n % 5]} for n in range(30)]
    likes = [{"type": "feedback", "user": n, "liked": [n % 7, 7 + n % 5]} for n in range(20)]
    threading.setprofile(note)
    try:
        with RunningLog(Cluster(bootstrap, prefix), tmp_path, partitions=1) as log:
            assert log.post({"type": "configure", "personal": {}}, *items, *likes) == []
            for heading in ("The path of one feedback", "The path of one personal select"):
                event, steps = documented_path(heading)
                assert len(steps) > 10
                calls.clear()
                log.post(event)
                later = iter(calls.copy())
                for file, function in steps:
                    found = (path.endswith(file) and name == function for path, name in later)
                    assert any(found), f"{function} in {file} is not called at this step"
    finally:
        threading.setprofile(None)
