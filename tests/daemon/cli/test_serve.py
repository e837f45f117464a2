"""Starting and stopping the real command."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
import pytest
from click.testing import CliRunner

from online_submod_daemon.cli import main
from online_submod_daemon.http.listener import Address, ListenError, listen
from tests.support.commands import submod
from tests.support.daemon import Daemon, wait_until
from tests.support.events import PRIVACY_ENV, event_stream

MANUAL = Path(__file__).parents[3] / "docs"


def failure(folder, *flags):
    """The one line with which `serve` refuses to start."""
    done = submod("serve", "--state-dir", folder, "--listen", "127.0.0.1:0", *flags, status=1)
    (line,) = done.stderr.splitlines()
    return line


@pytest.mark.parametrize(
    ("flags", "env", "cause"),
    [
        (["--lisen", "x"], {}, "Did you mean"),
        (["--listen", "8321x"], {}, "is not HOST:PORT"),
        (["--listen", "localhost:70000"], {}, "is not HOST:PORT"),
        (["--state-dir", __file__], {}, "is a file"),
        (["--max-k", "0"], {}, "--max-k"),
        (["--replica"], {}, "needs --bootstrap"),
        ([], {"ONLINE_SUBMOD_MAX_ITEMS": "many"}, "ONLINE_SUBMOD_MAX_ITEMS"),
        ([], {"ONLINE_SUBMOD_TOKEN": "two words"}, "printable ASCII"),
        ([], {"ONLINE_SUBMOD_TOKEN_FILE": __file__ + ".missing"}, "No such file"),
        ([], {"ONLINE_SUBMOD_TOKEN": "a", "ONLINE_SUBMOD_TOKEN_FILE": __file__}, "both set"),
    ],
)
def test_a_bad_setting_gets_one_line(flags, env, cause):
    result = CliRunner().invoke(main, ["serve", *flags], env=env)
    (line,) = result.stderr.splitlines()
    assert result.exit_code != 0
    assert cause in line


@pytest.mark.slow
def test_a_busy_port_gets_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert f"{address}: Address already in use" in failure(tmp_path, "--listen", address)


@pytest.mark.slow
def test_an_unwritable_folder_gets_one_line(tmp_path):
    (tmp_path / "file").touch()  # Permissions would not stop root.
    assert "cannot write to the state folder" in failure(tmp_path / "file" / "state")


def test_listening_beyond_loopback_needs_a_token():
    with pytest.raises(ListenError, match="needs a bearer token"):
        listen(Address.parse("0.0.0.0:0"), has_token=False)
    for text in ("localhost:0", ":0", "0"):
        with listen(Address.parse(text), has_token=False) as listener:
            assert listener.getsockname()[0] == "127.0.0.1"


def test_every_flag_has_its_variable_and_is_in_the_manual():
    manual = "".join(page.read_text() for page in MANUAL.rglob("*.md"))
    for option in main.get_command(click.Context(main), "serve").params:
        flag = option.opts[0]
        assert option.envvar == "ONLINE_SUBMOD_" + flag[2:].upper().replace("-", "_")
        assert re.search(f"`{flag}[` ]", manual), flag


@pytest.mark.slow
def test_a_second_daemon_is_refused_and_sigterm_finishes_the_batch(tmp_path):
    events = [{"type": "upsert", "id": n, "vector": [1, n]} for n in range(20_000)]
    with Daemon(tmp_path) as daemon, ThreadPoolExecutor(1) as pool:
        assert f"{tmp_path} is in use by another daemon" in failure(tmp_path)
        answer = pool.submit(daemon.post, events)
        wait_until(lambda: daemon.metric("lag_records") or answer.done(), "the batch to start")
        assert daemon.stop() == 0
        assert answer.result() == []
        entries = [json.loads(line) for line in daemon.output().splitlines()]
        assert [entry["event"] for entry in entries][-2:] == ["stopping", "stopped"]
        daemon.start()
        assert wait_until(lambda: daemon.metric("catalog_items"), "the gauge") == len(events)


@pytest.mark.slow
def test_no_request_to_a_ready_daemon_waits_for_a_kernel(tmp_path):
    """With this setting, Numba prints a line for each kernel that it compiles or loads."""
    env = PRIVACY_ENV | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    vectors = np.random.default_rng(0).normal(size=(6000, 48)).round(3).tolist()
    large = [{"type": "upsert", "id": n, "vector": vector} for n, vector in enumerate(vectors)]
    large += [
        {"type": "select", "k": k, "diversity": diversity, "query": vectors[k]}
        for k, diversity in [(10, 0.5), (10, 0), (100, 0.9), (20, 1)] * 3
    ]
    events = event_stream(seed=2, count=1200)
    with Daemon(tmp_path, env=env) as daemon:
        for batch in (events[:600], large):
            daemon.post(batch)
        outputs = [daemon.output()]
        daemon.kill()
        daemon.start()
        for batch in (events[600:], large[-1], large[-12:]):
            daemon.post(batch)
        for path in ("/metrics", "/v1/preview", "/v1/preview?like=0", "/v1/preview?feed=lsh"):
            assert daemon.request(path).status == 200
        outputs.append(daemon.output())
    for output in outputs:
        before, after = output.split('"kernels_loaded"')
        assert "[cache] data" in before
        assert "[cache]" not in after
