"""Memory, start-up, and how near the scan comes to the machine's memory bandwidth. Linux only."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import online_submod as osm
from benchmarks.support import wordnet
from benchmarks.support.timing import duration, median_seconds, print_table
from online_submod.ipe import QuantizedIPE
from online_submod.kernels.jit import kernel
from online_submod.kernels.threads import in_parts

COUNT, DIMENSION = 1_000_000, 128

# In a process of its own, so that nothing freed earlier is there to be used again.
MEMORY = """
import re, sys, numpy as np, online_submod as osm
def resident():
    return 1024 * int(re.search(r"VmRSS:\\s*(\\d+)", open("/proc/self/status").read())[1])
osm.warm_up()
vectors = np.load(sys.argv[1])
before = resident()
if sys.argv[2] == "from_arrays":
    catalog = osm.Catalog.from_arrays(vectors)
else:
    catalog = osm.Catalog()
    for row, vector in enumerate(vectors):
        catalog.upsert(f"item-{row}", vector)
catalog.select(20, query=vectors[0])
print(resident() - before)
"""
FIRST_SELECTION = """
import numpy as np, online_submod as osm
vectors = np.random.default_rng(0).standard_normal((10_000, 256), np.float32)
osm.Catalog.from_arrays(vectors).select(20, query=vectors[0])
"""


@kernel
def read(words, start, stop):
    seen = np.uint64(0)
    for word in words[start:stop]:
        seen |= word
    return seen


def bandwidth(vectors: np.ndarray) -> tuple[float, float]:
    """Bytes a second: of the scan, and of the faster of a bare read and a BLAS product."""
    ipe = QuantizedIPE(vectors, directions=True)
    words = vectors.reshape(-1).view(np.uint64)
    seconds = median_seconds(
        {
            "scan": lambda q: ipe.scan(q[None].astype(np.float64), np.empty(0)),
            "read": lambda _: in_parts(lambda *part: read(words, *part), len(words), words.nbytes),
            "blas": lambda q: vectors @ q,
        },
        wordnet.queries(31, DIMENSION),
    )
    return ipe.nbytes / seconds["scan"], vectors.nbytes / min(seconds["read"], seconds["blas"])


def python(program: str, *arguments: object) -> str:
    return subprocess.check_output([sys.executable, "-c", program, *map(str, arguments)], text=True)


def main() -> None:
    osm.warm_up()
    vectors = wordnet.vectors(COUNT, DIMENSION)
    scan, machine = bandwidth(vectors)
    share = f"{scan / 1e9:.1f} of {machine / 1e9:.1f} GB/s, {scan / machine:.0%}"
    rows = [("The scan's share of memory bandwidth", share)]
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "vectors.npy", vectors)
        for way in ("from_arrays", "upsert"):
            used = int(python(MEMORY, path, way))
            figure = f"{used / 1e6:,.0f} MB, {used / vectors.nbytes:.2f} times the raw vectors"
            rows.append((f"Memory, 1,000,000 × 128, by `{way}`", figure))
    starts = []
    for _ in range(5):
        start = time.perf_counter()
        python(FIRST_SELECTION)
        starts.append(time.perf_counter() - start)
    rows.append(("A new process's first selection, 10,000 × 256", duration(np.median(starts))))
    print_table(["What", "Measured"], rows)


if __name__ == "__main__":
    main()
