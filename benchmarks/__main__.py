"""Run one benchmark, a folder of them, or all.

    python -m benchmarks                          lists them
    python -m benchmarks kafka.speed --rounds 1   runs one, with its own arguments
    python -m benchmarks selects                  runs a folder
    python -m benchmarks all

Each runs in a process of its own, so that none inherits another's memory or threads.
"""

import ast
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
NEED_ARGUMENTS = {"personal.published"}  # Its data sets are not in the repository.
NOT_BENCHMARKS = {"kafka.bare"}  # A program that the others start.


def benchmarks() -> dict[str, str]:
    """Each one's name, and the first line of its description."""
    found = {}
    for file in sorted(FOLDER.glob("*/*.py")):
        name, source = f"{file.parent.name}.{file.stem}", file.read_text(encoding="utf-8")
        if 'if __name__ == "__main__"' in source and name not in NOT_BENCHMARKS:
            found[name] = ast.get_docstring(ast.parse(source)).partition("\n")[0]
    return found


def run(name: str, *arguments: str) -> int:
    print(f"## {name}\n", flush=True)
    return subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments]).returncode


def main(wanted: str | None = None, *arguments: str) -> int | str:
    known = benchmarks()
    if wanted is None:
        print(__doc__, *(f"{name:30}{summary}" for name, summary in known.items()), sep="\n")
        return 0
    if wanted in known:
        return run(wanted, *arguments)
    names = [name for name in known if wanted in ("all", name.partition(".")[0])]
    if not names:
        return f"There is no benchmark or folder {wanted!r}. `python -m benchmarks` lists them."
    if arguments:
        return "Only a single benchmark takes arguments."
    failed = [name for name in names if name not in NEED_ARGUMENTS and run(name)]
    return f"Failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
