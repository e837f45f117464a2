"""The README, and the pages for those who change the code."""

import re
import textwrap

import numpy as np
import pytest

from online_submod import Catalog, PersonalFeed
from tests.docs.test_pages import leads_somewhere, links
from tests.docs.test_tutorial import DOCS, follow, sections
from tests.support.commands import ROOT, require

PAGES = [
    ROOT / "README.md",
    *(DOCS / name for name in ("architecture.md", "contributing.md", "measurements.md")),
]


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
    for cost in (3, 0, 7, 1):
        catalog.upsert(cost, cost=cost)
    eligible, features = np.array([True, False, True, True]), np.zeros((2, 1), np.float32)
    adviser = example["Cheap"](PersonalFeed(catalog).viewer("ann", now=0), eligible)
    adviser.describe(rows := adviser.candidates(eligible, 2), features)
    assert rows.tolist() == [3, 0]
    assert features[:, 0] == pytest.approx(-np.log([2, 4]))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [link for link in links(page) if not leads_somewhere(*link)] == []


def test_the_architecture_page_names_every_part_of_both_packages():
    text = (ROOT / "docs" / "architecture.md").read_text()
    for package in ("online_submod", "daemon/online_submod_daemon"):
        table = text.split(f"| In `{package}/`")[1].split("\n\n")[0]
        named = set(re.findall(r"`([^`]+)`", " ".join(re.findall(r"^\|[^|]*", table, re.M))))
        folder = ROOT / package
        modules = {path.name for path in folder.glob("[a-z]*.py")}
        assert named == modules | {f"{path.parent.name}/" for path in folder.glob("*/__init__.py")}


def test_the_path_of_a_select_names_each_file_once():
    text = (ROOT / "docs" / "architecture.md").read_text()
    packages = {"daemon": ROOT / "daemon/online_submod_daemon", "library": ROOT / "online_submod"}
    steps = re.findall(r"^\| \d+ \| (\w+) \| `(.+?)` \|", text, re.MULTILINE)
    assert len(set(steps)) == len(steps) > 0
    assert [file for package, file in steps if not (packages[package] / file).is_file()] == []
