import json
import logging
import subprocess
import sys

import pytest

from online_submod_daemon.process.logging_setup import BURST, PERIOD_S, RateLimit

PROGRAM = """
import logging, structlog
from online_submod_daemon.process.logging_setup import configure_logging
configure_logging("debug", {style!r})
for number in range(500):
    logging.getLogger("aiokafka").error(f"cannot reach node {{number}}")
logging.getLogger("aiokafka").debug("a whole record")
def fail(token):
    raise ValueError
try:
    fail("ses" + "ame")
except ValueError:
    structlog.get_logger().exception("failed", feed="line\\n\\x1b[31m")
"""


def logged(style):
    program = [sys.executable, "-c", PROGRAM.format(style=style)]
    return subprocess.run(program, capture_output=True, text=True, check=True).stderr


@pytest.mark.slow
def test_off_a_terminal_every_entry_is_json_and_floods_are_cut():
    *flood, failure = map(json.loads, logged("auto").splitlines())
    assert [entry["event"] for entry in flood] == [f"cannot reach node {n}" for n in range(BURST)]
    assert (failure["event"], failure["level"]) == ("failed", "error")
    assert "ValueError" in failure["exception"]
    assert "sesame" not in failure["exception"]


@pytest.mark.slow
def test_text_logs_escape_users_text_and_print_no_variables():
    text = logged("text")
    assert r"feed='line\n\x1b[31m'" in text
    assert "sesame" not in text


def test_the_next_entry_says_how_many_were_dropped():
    now = 0.0
    limit = RateLimit(lambda: now)

    def passed(event):
        record = logging.makeLogRecord({"msg": {"event": event}})
        return record.msg if limit.filter(record) else None

    assert sum(bool(passed("noisy")) for _ in range(BURST + 7)) == BURST
    assert passed("quiet") == {"event": "quiet"}
    now += PERIOD_S
    assert passed("noisy") == {"event": "noisy", "suppressed": 7}
    assert passed("noisy") == {"event": "noisy"}
