"""What the library needs to be installed, seen from a fresh interpreter."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
sys.modules.update(pandas=None, scipy=None)  # Importing either of them now fails.
import online_submod as osm
assert osm.select([[1, 0], [0, 1]], exclude=[True, False], groups=[None, 1]).ids == [1]
print(*sys.modules)
"""


@pytest.mark.slow
def test_the_library_needs_neither_pandas_nor_scipy_nor_the_daemon():
    loaded = subprocess.check_output([sys.executable, "-c", PROGRAM], text=True).split()
    assert "online_submod.greedy.loop" in loaded
    assert not {"aiokafka", "aiohttp", "online_submod_daemon"} & set(loaded)
