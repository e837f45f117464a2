"""Runs the blocks of a page in order. A text block is what the block before it prints.

The whole tutorial is followed in tests/packaging, which has an installed wheel.
"""

import io
import re
import shlex
from contextlib import ExitStack, redirect_stdout

from tests.support.commands import ROOT, run, submod
from tests.support.daemon import Daemon, environment, forks
from tests.support.site import Site

DOCS = ROOT / "docs"
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# One command that needs no shell, so that it can be forked with its kernels already loaded.
PLAIN_COMMAND = re.compile(r"online-submod [\w ./=,:-]*\n")


class Reader(ExitStack):
    """Types a page's blocks in `folder`. Its fixed addresses become those of this run."""

    def __init__(self, folder, bootstrap=None, prefix="submod", env=None):
        super().__init__()
        self.folder = folder
        self.addresses = {"127.0.0.1:9092": bootstrap or "", "submod.events": f"{prefix}.events"}
        self.env = {"ONLINE_SUBMOD_PREFIX": prefix} | (env or {})
        self.printed = self.site = None

    def follow(self, blocks):
        for language, written in blocks:
            code = self.readdressed(written)
            if language == "text":  # Three dots stand for any part of a line.
                pattern = ".*".join(map(re.escape, code.split("...")))
                assert re.search(pattern, self.printed), self.printed
            elif language == "python":
                with redirect_stdout(io.StringIO()) as output:
                    exec(code, {})
                self.printed = output.getvalue()
            elif code.startswith("online-submod serve"):
                self.serve(*shlex.split(code)[2:])
            elif code == "npm start\n":
                self.site = self.enter_context(Site(self.folder, self.env, ["npm", "start"]))
            else:
                assert language == "sh"
                done = self._run(code)
                self.printed = done.stderr + done.stdout

    def readdressed(self, code):
        for written, actual in self.addresses.items():
            code = code.replace(written, actual)
        return code

    def serve(self, *flags):
        self.close()
        state = self.folder / "online-submod-state"
        daemon = self.enter_context(Daemon(state, *flags, env=self.env))
        self.addresses["http://127.0.0.1:8321"] = daemon.url
        self.env |= {} if "--bootstrap" in flags else {"ONLINE_SUBMOD_URL": daemon.url}

    def _run(self, code):
        if PLAIN_COMMAND.fullmatch(code) and forks(environment(self.env)):
            return submod(*code.split()[1:], env=self.env, cwd=self.folder)
        return run("bash", "-eo", "pipefail", "-c", code, env=self.env, cwd=self.folder)


def follow(blocks, folder, bootstrap=None, prefix="submod"):
    with Reader(folder, bootstrap, prefix) as reader:
        reader.follow(blocks)


def sections(page):
    """The blocks under each second-level heading. Those above the first go under the title."""
    parts = re.split(r"^## ", (DOCS / page).read_text("utf-8"), flags=re.MULTILINE)
    return {part.partition("\n")[0]: BLOCK.findall(part) for part in parts}


def blocks_of(page):
    return [block for blocks in sections(page).values() for block in blocks]


def test_the_tutorial_shows_the_scenarios_of_the_example_site():
    scenarios = (ROOT / "examples/site/scenarios.json").read_text("utf-8")
    assert ("text", scenarios) in blocks_of("tutorial.md")
