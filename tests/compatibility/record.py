"""Write `recorded/` by running a release's code. From the root of the repository:

    git worktree add ../release e43eb3c
    python -m tests.compatibility.record ../release 0.1.0

Release 0.1.0 is e43eb3c, and its answers are recorded. Of every release, such as 0.2.0 (67f20e5),
what it offers is recorded: its names, flags, fields, routes and metrics.

Never record the working tree: the tests would then compare it with itself. To pin another case,
add it to `stream` or `calls`, and record the release again. Where a released result was wrong
and is corrected, take its input out in the same way.
"""

import importlib
import json
import os
import re
import sys
import tempfile
from pathlib import Path

from tests.compatibility import replays, stream
from tests.compatibility.recordings import DIGITS, FOLDER
from tests.support.daemon import Daemon

PUBLIC_MODULES = ("online_submod:", "online_submod_daemon.client:")
# What 0.2.0's docs import from other modules.
DOCUMENTED = [
    "online_submod.catalog.table:Table",
    "online_submod.greedy.session:Pick",
    "online_submod.greedy.session:SessionTerms",
    "online_submod.inputs.checks:number",
    "online_submod.objectives.base:Objective",
    "online_submod.relevance.values:Relevance",
    "online_submod.request.scope:Scope",
]


def record(release, version):
    roots = [release, release / "daemon"]
    sys.path[:0] = map(str, roots)
    os.environ.update(PYTHONPATH=os.pathsep.join(map(str, roots)), PYTHONSAFEPATH="1")
    from tests.compatibility import calls, surface  # They import the product.

    for package in ("online_submod", "online_submod_daemon"):
        if not Path(sys.modules[package].__file__).is_relative_to(release):
            sys.exit(f"{release} holds no package {package}")

    with tempfile.TemporaryDirectory() as state, Daemon(state, env=replays.PRIVACY_KEY) as daemon:
        if version == "0.1.0":
            for name, lines in ("events.jsonl", stream.events()), ("limits.jsonl", stream.limits()):
                (FOLDER / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
            _write("answers.json", replays.answers())
            _write("calls.json", {name: calls.plain(case()) for name, case in calls.CASES.items()})
            _write("privacy.json", replays.privacy_figures(daemon))
        served = surface.served(daemon)
    if version == "0.1.0":
        python = {path: surface.python_name(path) for path in _exported(release)}
    else:
        python = _documented(release, surface.python_name)
    offered = {"python": python, "commands": surface.commands(), "fields": surface.fields()}
    _write(f"surface-{version}.json", offered | served)


def _exported(release):
    """Every name in an `__all__`."""
    for root, package in ((release, "online_submod"), (release / "daemon", "online_submod_daemon")):
        for file in sorted((root / package).rglob("*.py")):
            if re.search(r"^__all__", file.read_text(encoding="utf-8"), re.MULTILINE):
                parts = file.relative_to(root).with_suffix("").parts
                module = ".".join(parts).removesuffix(".__init__")
                yield from (f"{module}:{name}" for name in importlib.import_module(module).__all__)


def _documented(release, describe):
    """From 0.2.0 on, the docs say what is public. A class keeps the members that they name."""
    manual = " ".join(page.read_text(encoding="utf-8") for page in release.glob("docs/**/*.md"))
    named = set(re.findall(r"[`.](\w+)", manual))
    paths = [path for path in _exported(release) if path.startswith(PUBLIC_MODULES)]
    described = {path: describe(path) for path in (*paths, *DOCUMENTED)}
    for each in described.values():
        if members := each.get("members"):
            each["members"] = {n: m for n, m in members.items() if n in named or n[0] == "_"}
    return described


def _write(name, sections):
    """JSON with one entry of a section on each line, so that a diff can be read."""
    sections = json.loads(json.dumps(sections), parse_float=_rounded)
    blocks = []
    for title, section in sections.items():
        if isinstance(section, dict):
            entries = [f"{_compact(key)}:{_compact(value)}" for key, value in section.items()]
        else:
            entries = map(_compact, section)
        opening, closing = "{}" if isinstance(section, dict) else "[]"
        blocks.append(f"{_compact(title)}:{opening}\n" + ",\n".join(entries) + f"\n{closing}")
    (FOLDER / name).write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


def _rounded(text):
    return float(f"{float(text):.{DIGITS}g}")


def _compact(value):
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    record(Path(sys.argv[1]).resolve(), sys.argv[2])
