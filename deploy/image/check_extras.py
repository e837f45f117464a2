"""Stop a build that names an unknown extra. pip would only warn, and leave it out."""

import sys
import tomllib
from pathlib import Path

known = tomllib.loads(Path("pyproject.toml").read_text())["project"]["optional-dependencies"]
if unknown := set(sys.argv[1].replace(",", " ").split()) - known.keys():
    sys.exit(f"EXTRAS: there is no {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
