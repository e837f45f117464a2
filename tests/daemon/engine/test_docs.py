"""The reference pages say what the code does."""

import re
from dataclasses import fields
from pathlib import Path

from click.testing import CliRunner

import online_submod as osm
from online_submod_daemon.cli import main
from online_submod_daemon.protocol.events import EVENT_TYPES, PrivacyChange, ScheduleChange
from online_submod_daemon.protocol.limits import Limits

DOCS = Path(__file__).parents[3] / "docs"
EVENTS = (DOCS / "events.md").read_text(encoding="utf-8")
LISTS = (DOCS / "lists.md").read_text(encoding="utf-8")
CONFIGURATION = (DOCS / "configuration.md").read_text(encoding="utf-8")


def test_the_example_prints_what_the_page_shows():
    events, answers = re.search(r"'END'\n(.*?)END\n.*?json\n(.*?)```", EVENTS, re.DOTALL).groups()
    printed = CliRunner().invoke(main, ["replay", "-"], events).stdout
    assert re.sub(r"(\.\d{9})\d+", r"\1", printed) == re.sub(r"(\.\d{9})\d+", r"\1", answers)


def test_every_field_objective_and_limit_is_listed():
    structs = [*EVENT_TYPES.values(), ScheduleChange, PrivacyChange]
    names = {field for struct in structs for field in struct.__struct_fields__}
    assert [name for name in osm.OBJECTIVES if f"`{name}`" not in LISTS] == []
    assert [name for name in names if f"`{name}`" not in EVENTS + CONFIGURATION] == []
    for limit in fields(Limits):
        default = (
            "See [Memory](#memory)" if limit.name == "max_memory_bytes" else f"{limit.default:,}"
        )
        assert f"| `--{limit.name.replace('_', '-')}` | {default} |" in CONFIGURATION
