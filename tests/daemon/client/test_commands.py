"""`send`, `tail` and the examples, against running daemons."""

import json
import os
import sys

import pytest
from click.testing import CliRunner

from online_submod_daemon.cli import main
from online_submod_daemon.cli.options import destination
from online_submod_daemon.local_kafka import free_port
from tests.support import daemon as daemons
from tests.support.commands import ROOT, json_lines, require, run, submod
from tests.support.daemon import DEADLINE_S, Daemon, environment, wait_until
from tests.support.forked import Forked

pytestmark = pytest.mark.slow

CATALOGUE = "id;vector;score\na;1 0;0,9\nb;0 1;0,5\n"
EVENTS = """\
{"type": "upsert", "id": "a", "vector": [1, 0]

{"type": "upsert", "id": "b", "vector": [0, 1]}
{"type": "upsert", "id": "c", "vector": [1, 2, 3]}
{"type": "select", "request_id": "r1"}
"""


@pytest.fixture(autouse=True)
def leave_logging_alone(monkeypatch):
    """Some commands run inside this process, whose logging other tests rely on."""
    monkeypatch.setattr(destination, "configure_logging", lambda *_: None)


def invoke(*arguments, env=None, status=0, **options):
    result = CliRunner().invoke(
        main, list(map(str, arguments)), env=env, catch_exceptions=False, **options
    )
    assert result.exit_code == status, result.output
    return result


def ids(decision):
    return [item["id"] for item in decision["items"]]


def test_send_reports_each_refusal_by_line_and_sends_the_rest(target, feed, tmp_path):
    path = tmp_path / "events.jsonl"
    path.write_text(EVENTS)
    result = invoke("send", path, "--feed", feed, env=target.env, status=1)
    assert [ids(decision) for decision in json_lines(result.stdout)] == [["b"]]
    first, second, summary = result.stderr.splitlines()
    assert first.startswith(f"{path}: line 1: malformed_json")
    assert second.startswith(f"{path}: line 4: dimension_mismatch")
    assert summary == "Events: 2 accepted, 2 refused"


def test_a_catalogue_loads_whole_or_not_at_all(target, feed):
    arguments = ("send", "-", "--format", "csv", "--feed", feed)
    rows = "".join(f"n{number};1 1;0\n" for number in range(3000))
    failed = invoke(*arguments, input=f"{CATALOGUE}{rows}z;1 1;high\n", env=target.env, status=1)
    assert "standard input: line 3004, column 'score': 'high' is not a number" in failed.stderr
    invoke(*arguments, input=CATALOGUE, env=target.env)
    assert ids(target.daemon.post({"type": "select", "feed": feed})[0]) == ["a", "b"]


def test_tail_sees_what_send_streams_from_an_open_pipe(target, feed, tmp_path):
    def start(name, *arguments, stdin=os.devnull):
        files = [tmp_path / f"{name}.{stream}" for stream in ("out", "err")]
        for file in files:
            file.touch()
        return Forked([name, *arguments, "--feed", feed], environment(target.env), [stdin, *files])

    os.mkfifo(pipe := tmp_path / "pipe")
    tail, send = start("tail", "--count", "1"), start("send", "-", stdin=pipe)
    try:
        with pipe.open("w") as events:
            assert (
                wait_until((tmp_path / "tail.err").read_text, "tail") == "Watching for decisions\n"
            )
            print(json.dumps({"type": "select", "request_id": "r"}), file=events, flush=True)
            assert tail.wait(DEADLINE_S) == 0
        assert send.wait(DEADLINE_S) == 0
    finally:
        tail.kill()
        send.kill()
    answered = (tmp_path / "send.out").read_text()
    assert (tmp_path / "tail.out").read_text() == answered
    assert json.loads(answered)["feed"] == feed


def test_a_catalogue_waits_in_kafka_for_the_first_daemon(bootstrap, prefix, tmp_path):
    flags = ("--bootstrap", bootstrap, "--prefix", prefix)
    result = invoke("send", "-", "--format", "csv", *flags, input=CATALOGUE)
    assert "No daemon is running" in result.stderr
    assert "2 queued" in result.stderr
    with Daemon(tmp_path, *flags) as daemon:
        assert ids(daemon.post({"type": "select"})[0]) == ["a", "b"]


def test_send_waits_for_a_daemon_that_is_starting(tmp_path, monkeypatch):
    monkeypatch.setattr(daemons, "FORKS", False)  # A fork may be ready before `send` asks.
    daemon = Daemon(tmp_path).start(wait=False)
    try:
        daemon.wait_listening()
        result = invoke("send", "-", "--format", "csv", "--url", daemon.url, input=CATALOGUE)
        assert "The daemon is starting" in result.stderr
        assert ids(daemon.post({"type": "select"})[0]) == ["a", "b"]
    finally:
        daemon.__exit__()


def test_a_dry_run_can_be_replayed():
    printed = invoke("send", "-", "--format", "csv", "--dry-run", input=CATALOGUE).stdout
    replayed = invoke("replay", "-", input=printed + '{"type": "select"}').stdout
    assert ids(json.loads(replayed)) == ["a", "b"]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--url", "CLOSED", "--timeout", "2"], 1, "is `online-submod serve` running"),
        (["--bootstrap", "CLOSED"], 1, "cannot connect to Kafka"),
        (["--url", "CLOSED", "--bootstrap", "CLOSED"], 2, "not both"),
        (["--url", "ftp://CLOSED"], 1, "must be of the form"),
        (["--encoding", "base64"], 2, "not a known text encoding"),
    ],
)
def test_send_fails_in_one_line(flags, status, message):
    flags = [flag.replace("CLOSED", f"127.0.0.1:{free_port()}") for flag in flags]
    result = invoke("send", "-", "--format", "csv", *flags, input=CATALOGUE, status=status)
    assert message in result.stderr.splitlines()[-1]


def test_the_curl_example(over_http):
    require("curl")
    [decision] = json.loads(run(ROOT / "examples/curl.sh", env=over_http.env).stdout)
    assert ids(decision) == ["rates", "storm"]


def test_the_kcat_example(over_kafka):
    require("kcat")
    decision = json.loads(run(ROOT / "examples/kcat.sh", env=over_kafka.env).stdout)
    assert (decision["feed"], ids(decision)) == ("kcat", ["rates", "storm"])


def test_the_producer_example(over_kafka):
    run(sys.executable, ROOT / "examples/producer.py", env=over_kafka.env)
    wait_until(lambda: over_kafka.daemon.metric("catalog_items", feed="products") == 1000, "items")
    tail = submod("tail", "--feed", "products", "--from-start", "--count", 1, env=over_kafka.env)
    brands = {int(name.removeprefix("item-")) % 20 for name in ids(json.loads(tail.stdout))}
    assert len(brands) == 5
