import pytest

from tests.daemon.http.conftest import browser  # noqa: F401 (a fixture)
from tests.docs.test_tutorial import Reader
from tests.support.commands import ROOT, require


@pytest.fixture(scope="session")
def reader(tmp_path_factory):
    """A reader with a daemon that all pages share, so each page uses a feed of its own."""
    require("curl")
    folder = tmp_path_factory.mktemp("reader")
    (folder / "examples").symlink_to(ROOT / "examples")
    with Reader(folder) as reader:
        reader.serve()
        yield reader
