"""Run each block of a page in order. A text block is what the block before it prints."""

import csv
import re
import shlex
import sys
from contextlib import ExitStack

from tests.support.commands import ROOT, require, run
from tests.support.daemon import Daemon

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def follow(blocks, folder, bootstrap=None, prefix="submod"):
    """The page's fixed addresses are replaced with those of this run."""
    addresses = {"127.0.0.1:9092": bootstrap or "", "submod.events": f"{prefix}.events"}
    env = {"ONLINE_SUBMOD_PREFIX": prefix}
    (folder / "examples").symlink_to(ROOT / "examples")
    printed = None
    with ExitStack() as other_terminal:
        for language, code in blocks:
            for written, actual in addresses.items():
                code = code.replace(written, actual)
            if language == "text":
                assert re.search(".*".join(map(re.escape, code.split("..."))), printed), printed
            elif code.startswith("online-submod serve"):
                other_terminal.close()
                daemon = Daemon(folder / "state", *shlex.split(code)[2:], env=env)
                other_terminal.enter_context(daemon)
                addresses["http://127.0.0.1:8321"] = daemon.url
                env |= {} if "--bootstrap" in code else {"ONLINE_SUBMOD_URL": daemon.url}
            else:
                program = {"sh": ["bash", "-eo", "pipefail"], "python": [sys.executable]}[language]
                done = run(*program, "-c", code, env=env, cwd=folder)
                printed = done.stderr + done.stdout


def sections(page):
    parts = re.split(r"^## ", (ROOT / "docs" / page).read_text(), flags=re.MULTILINE)
    return {part.partition("\n")[0]: BLOCK.findall(part) for part in parts}


def test_the_tutorial_and_the_client_example_without_a_broker(tmp_path):
    require("curl")
    steps = sections("tutorial.md")
    del steps["Move to Kafka"]
    steps["client"] = sections("python.md")["Call a running daemon"][:2]
    follow([block for blocks in steps.values() for block in blocks], tmp_path)


def test_the_ten_headlines_show_each_story_once():
    """The test above holds the daemon to the list that the page shows."""
    same_story = {"n02": "n01", "n03": "n01", "n04": "n01", "n06": "n05", "n08": "n07"}
    rows = csv.DictReader((ROOT / "examples" / "headlines.csv").read_text().splitlines())
    stories = {row["title"]: same_story.get(row["id"], row["id"]) for row in rows}
    _, (_, printed) = sections("tutorial.md")["Show each story once"]
    titles = re.findall(r'"title":"(.*)"', printed)
    assert len({stories[title] for title in titles}) == len(titles) == 10


def test_the_tutorial_on_kafka(tmp_path, bootstrap, prefix):
    require("kcat")
    follow(sections("tutorial.md")["Move to Kafka"], tmp_path, bootstrap, prefix)
