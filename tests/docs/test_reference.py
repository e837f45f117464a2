"""The reference pages say what the code does."""

import re

import pytest
from msgspec.structs import asdict

import online_submod as osm
from docs import generate
from online_submod.personal.advisers import ADVISERS
from online_submod.request.fields import FIELDS, Pages
from online_submod.selection.personal import DEFAULT_TASTE
from online_submod_daemon.protocol.events import (
    EVENT_TYPES,
    PersonalChange,
    PrivacyChange,
    ScheduleChange,
)
from tests.docs.test_tutorial import DOCS, blocks_of

TEXTS = {page.name: page.read_text("utf-8") for page in DOCS.glob("reference/*.md")}


def test_the_generated_tables_are_fresh():
    stale = [name for name, text in TEXTS.items() if generate.refreshed(text) != text]
    assert stale == [], "run python docs/generate.py"


def test_every_flag_of_every_command_is_listed():
    text = TEXTS["commands.md"] + TEXTS["limits.md"]
    for command in generate.SUMMARIES:
        assert f"\n## {command}\n" in text
        assert [x for x in generate.options(command) if not re.search(f"`{x}[` ]", text)] == []


@pytest.mark.parametrize("page", ["client.md", "events.md", "library.md", "lists.md"])
def test_the_examples_print_what_the_page_shows(page, reader):
    blocks = [block for block in blocks_of(f"reference/{page}") if block[0] != "json"]
    assert [language for language, _ in blocks[1::2]] == ["text"] * (len(blocks) // 2) != []
    reader.follow(blocks)


def test_every_field_and_objective_is_listed():
    structs = [*EVENT_TYPES.values(), ScheduleChange, PrivacyChange, PersonalChange]
    names = {name for struct in structs for name in struct.__struct_encode_fields__}
    assert [name for name in names if f"`{name}`" not in TEXTS["events.md"]] == []
    assert [name for name in osm.OBJECTIVES if f"`{name}`" not in TEXTS["lists.md"]] == []


def test_the_events_page_gives_the_default_taste():
    assert f"| `taste` | {DEFAULT_TASTE} |" in TEXTS["events.md"]


def rows_under(heading, page):
    """The cells of each table row under the heading, by the name in its first cell."""
    part = TEXTS[page].partition(f"# {heading}\n")[2].partition("\n#")[0]
    rows = re.findall(r"^\| `(\w+)` \| (.*) \|$", part, re.MULTILINE)
    return {name: cells.split(" | ") for name, cells in rows}


def test_the_personal_page_lists_every_adviser_with_its_reason():
    rows = rows_under("Advisers", "personal.md")
    reasons = {name: cells[-1].partition(", or ")[0] for name, cells in rows.items()}
    assert reasons == {name: adviser.reason.format("X") for name, adviser in ADVISERS.items()}


def test_the_personal_page_lists_every_bound_with_its_default():
    defaults = {name: cells[0] for name, cells in rows_under("Bounds", "personal.md").items()}
    bounds = asdict(osm.Retention())
    assert defaults == {name: "none" if x is None else f"{x:,}" for name, x in bounds.items()}


def test_the_lists_page_says_what_pages_and_schedules_take_from_each_field():
    text = TEXTS["lists.md"]
    kinds = {
        "Fixed": Pages.FIXED,
        "Inherited": Pages.INHERITED,
        "Added": Pages.ADDED,
        "Not inherited": Pages.OWN,
    }
    rows = re.findall(rf"^\| (`.*`) \| ({'|'.join(kinds)})", text, re.MULTILINE)
    listed = {name: kinds[kind] for names, kind in rows for name in re.findall(r"\w+", names)}
    assert listed == {name: field.pages for name, field in FIELDS.items()}
    [binding] = re.findall(r"The defaults of ([^.]*)\salso\sbind", text)
    assert {*re.findall(r"`(\w+)`", binding)} == {n for n, f in FIELDS.items() if f.binds_schedules}
