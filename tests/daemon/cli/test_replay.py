import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

import online_submod as osm
from online_submod_daemon.cli import main
from tests.support.daemon import COMMAND, DEADLINE_S, environment
from tests.support.engine import Driver, ids, select, upsert
from tests.support.events import PRIVACY_ENV, as_lines

EVENTS = [
    upsert("café", [1, 0], score=2, payload={"title": "Amélie 🎬"}),
    upsert("b", [0, 1]),
    select(request_id="r1"),
]


def replay(data, *flags, env=None):
    result = CliRunner().invoke(main, ["replay", *flags, "-"], data, env, catch_exceptions=False)
    return result, [json.loads(line) for line in result.stdout_bytes.splitlines()]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_with_a_mark_crlf_and_blank_lines_gives_the_clean_result(tmp_path, encoding):
    text = "\r\n\r\n".join(json.dumps(event, ensure_ascii=False) for event in EVENTS)
    (path := tmp_path / "events.jsonl").write_bytes(text.encode(encoding))
    result = CliRunner().invoke(main, ["replay", str(path)])
    assert (result.exit_code, result.stderr) == (0, "")
    assert [json.loads(result.stdout)] == Driver().send(*EVENTS)


def test_an_error_names_its_line_and_the_file_goes_on():
    data = b"\n{oops\n" + as_lines([upsert("x", payload="y" * 500), *EVENTS])
    result, (malformed, long, decision) = replay(data, "--max-event-bytes", "200")
    assert (malformed["line"], malformed["code"]) == (2, "malformed_json")
    assert (long["line"], long["code"]) == (3, "limit_exceeded")
    assert ids(decision) == ["café", "b"]
    assert (result.exit_code, result.stderr) == (0, "2 of 5 events were refused\n")
    assert replay(data, "--strict")[0].exit_code == 1


def test_a_ts_in_milliseconds_is_pointed_out_once():
    result, _ = replay(as_lines([select(), select(ts=1.8e12), select(ts=1.9e12)]))
    (note,) = result.stderr.splitlines()
    assert note.startswith("line 2") and "milliseconds" in note


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_is_read_however_long_its_line(indent):
    text = json.dumps(EVENTS, indent=indent).encode("utf-8-sig")
    assert replay(text, "--max-event-bytes", "150")[1] == Driver().send(*EVENTS)


def test_an_array_that_is_cut_short_is_explained():
    assert "line 1 is not well-formed JSON" in replay(json.dumps(EVENTS)[:-1])[0].stderr


def test_a_missing_file_is_one_line_of_error():
    result = CliRunner().invoke(main, ["replay", "nowhere.jsonl"])
    assert result.exit_code == 2
    assert result.stderr.count("\n") == 1 and "nowhere.jsonl" in result.stderr


def test_a_private_feed_needs_the_key_and_its_errors_carry_no_line():
    events = [{"type": "configure", "privacy": {"epsilon": 1}}, select(k=0)]
    _, (refusal, _) = replay(as_lines(events), env=dict.fromkeys(PRIVACY_ENV))
    assert "ONLINE_SUBMOD_PRIVACY_KEY" in refusal["message"]
    result, (error,) = replay(as_lines(events), env=PRIVACY_ENV)
    assert "line" not in error
    assert "line 2: out_of_range" in result.stderr


def test_a_record_that_trips_a_bug_is_rolled_back(monkeypatch):
    working = osm.Catalog.upsert

    def broken(catalog, item_id, *args, **options):
        working(catalog, item_id, *args, **options)
        assert item_id != "poison"

    monkeypatch.setattr(osm.Catalog, "upsert", broken)
    gone = [upsert("gone", [1, 1]), {"type": "delete", "id": "gone"}]
    later_batch = b"\n" * (1 << 19)
    parts = [*EVENTS[:2], gone[0]], gone[1:], [upsert("poison", [1, 1]), EVENTS[2]]
    _, (error, decision) = replay(later_batch.join(map(as_lines, parts)))
    assert error["code"] == "internal_error"
    assert [decision] == Driver().send(*EVENTS)


@pytest.mark.slow
def test_standard_input_is_answered_while_it_is_still_open():
    command = [*COMMAND, "replay", "-"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        ThreadPoolExecutor(1) as reader,
        subprocess.Popen(command, env=environment({}), **pipes) as process,
    ):
        process.stdin.write(as_lines(EVENTS))
        process.stdin.flush()
        try:
            answer = reader.submit(process.stdout.readline).result(DEADLINE_S)
        finally:
            process.stdin.close()
    assert ids(json.loads(answer)) == ["café", "b"]
    assert process.returncode == 0
