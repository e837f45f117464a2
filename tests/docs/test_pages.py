import re
import textwrap

import numpy as np
import pytest
from msgspec.structs import asdict

from online_submod import Catalog, PersonalFeed, Retention
from online_submod.personal.advisers import ADVISERS
from online_submod.request.fields import FIELDS, Pages
from online_submod.selection.personal import DEFAULT_TASTE
from tests.docs.test_tutorial import follow, sections
from tests.support.commands import ROOT, require

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_readme_prints_what_it_shows(tmp_path):
    require("curl")
    blocks = sections("../README.md")["Use it"]
    assert [language for language, _ in blocks] == ["sh", "sh", "text"]
    follow(blocks, tmp_path)


def test_the_python_page_prints_what_it_shows(tmp_path):
    parts = sections("python.md")
    del parts["Call a running daemon"]  # The tutorial's test has a daemon for it.
    blocks = [block for blocks in parts.values() for block in blocks]
    assert [language for language, _ in blocks].count("text") == 3
    follow(blocks, tmp_path)


def test_the_lists_page_prints_what_it_shows(tmp_path):
    program, printed = sections("lists.md")["# Lists"]
    follow([program, printed], tmp_path)


@pytest.mark.parametrize(
    ("page", "section"),
    [
        ("personal.md", "# Personal feeds"),
        ("personal.md", "In Python"),
        ("privacy.md", "In Python"),
    ],
)
def test_an_example_prints_what_it_shows(page, section, tmp_path):
    program, printed = sections(page)[section][:2]
    assert printed[0] == "text"
    follow([program, printed], tmp_path)


def test_the_personal_page_names_every_adviser_and_bound():
    text = (ROOT / "docs" / "personal.md").read_text()
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", text, re.MULTILINE))
    bounds = asdict(Retention())
    assert list(rows) == [*ADVISERS, *bounds]
    for name, default in bounds.items():
        assert rows[name] == ("none" if default is None else f"{default:,}")


def test_the_personal_page_quotes_each_reason():
    text = (ROOT / "docs" / "personal.md").read_text()
    reasons = dict(re.findall(r"^\| `(\w+)` \| .* \| (.*?)(?:, or .*)? \|$", text, re.MULTILINE))
    for name, adviser in ADVISERS.items():
        assert reasons[name] == adviser.reason.format("X")


def test_the_events_page_gives_the_default_taste():
    assert f"| `taste` | {DEFAULT_TASTE} |" in (ROOT / "docs" / "events.md").read_text()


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


def test_the_lists_page_says_what_pages_and_schedules_take_from_each_field():
    parts = (ROOT / "docs" / "lists.md").read_text()
    rows = re.findall(r"^\| (`.*`) \| (Fixed|The first|Added|Not inherited)", parts, re.MULTILINE)
    kinds = [Pages.FIXED, Pages.INHERITED, Pages.ADDED, Pages.OWN]
    assert {
        name: kind
        for (names, _), kind in zip(rows, kinds, strict=True)
        for name in re.findall(r"\w+", names)
    } == {name: field.pages for name, field in FIELDS.items()}
    [binding] = re.findall(r"The defaults of (.*) also bind", parts)
    assert {*re.findall(r"`(\w+)`", binding)} == {n for n, f in FIELDS.items() if f.binds_schedules}


@pytest.mark.parametrize("page", ["learning.md", "privacy.md"])
def test_a_timeline_prints_what_it_shows(page, tmp_path):
    program, printed = sections(page)["A timeline"][:2]
    assert printed[0] == "text"
    follow([program, printed], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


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
