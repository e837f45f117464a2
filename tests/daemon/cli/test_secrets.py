"""Tokens that cannot work together, and privacy keys that could be guessed."""

import pytest

from tests.support.commands import submod
from tests.support.daemon import Daemon

pytestmark = pytest.mark.slow

SHORT_KEY = "fifteen-bytes-x"


@pytest.mark.parametrize(
    ("tokens", "cause"),
    [
        ({"READ_TOKEN": "sesame"}, "needs ONLINE_SUBMOD_TOKEN"),
        ({"READ_TOKEN": "sesame", "TOKEN": "sesame"}, "differ from ONLINE_SUBMOD_TOKEN"),
        ({"READ_TOKEN": "sesame", "TOKEN": "t", "METRICS_TOKEN": "sesame"}, "METRICS_TOKEN"),
        ({"READ_TOKEN": "open sesame", "TOKEN": "t"}, "printable ASCII"),
    ],
)
def test_a_read_token_that_cannot_work_stops_the_start(tmp_path, tokens, cause):
    env = {f"ONLINE_SUBMOD_{name}": value for name, value in tokens.items()}
    (tmp_path / "file").touch()  # A start that got past the tokens would stop here.
    flags = ["--state-dir", tmp_path / "file" / "state", "--listen", "127.0.0.1:0"]
    (line,) = submod("serve", *flags, env=env, status=1).stderr.splitlines()
    assert cause in line
    assert "sesame" not in line


@pytest.mark.parametrize(("key", "warns"), [(SHORT_KEY, True), ("é" * 8, False), ("", False)])
def test_replay_warns_of_a_short_key(key, warns):
    done = submod("replay", "-", input="", env={"ONLINE_SUBMOD_PRIVACY_KEY": key})
    assert ("shorter than 16 bytes" in done.stderr, done.stdout) == (warns, "")
    assert SHORT_KEY not in done.stderr


def test_serve_warns_of_a_short_key(tmp_path):
    with Daemon(tmp_path, env={"ONLINE_SUBMOD_PRIVACY_KEY": SHORT_KEY}) as daemon:
        errors = [entry for entry in daemon.logs() if entry["level"] == "error"]
        assert [entry["event"] for entry in errors] == ["weak_privacy_key"]
        assert "shorter than 16 bytes" in errors[0]["warning"]
        assert SHORT_KEY not in daemon.output()
