"""`follow` as a real process, and its translation of records without a broker."""

import json
import subprocess
import tempfile
from types import SimpleNamespace

from online_submod_daemon.files.catalogs.columns import Mapping
from online_submod_daemon.files.source import Reading
from online_submod_daemon.follow.items import ItemTranslator
from tests.support.daemon import Daemon, launch, wait_until


class Follower(Daemon):
    """`with Follower(topic, "--feed", "home", ...) as follower`. It can be killed and started.

    `command` replaces `online-submod`, for a follower with a planted fault.
    """

    def __init__(self, topic, *flags, env=None, command=None):
        super().__init__(".", topic, "--session-timeout", 2, *flags, env=env)
        self._command = command

    def start(self):
        self.__exit__()
        self._output = tempfile.NamedTemporaryFile("ab+")  # noqa: SIM115 (outlives this call)
        arguments = ["follow", *self.flags]
        if self._command is None:
            self.process = launch(arguments, self.env, self._output)
        else:
            command = [*self._command, *arguments]
            self.process = subprocess.Popen(command, env=self.env, stderr=self._output)
        return self

    def wait_for(self, condition, what):
        return wait_until(lambda: self._assert_running() or condition(), what)

    def totals(self):
        """What it logged as it stopped, which must be its last line."""
        last = json.loads(self.output().splitlines()[-1])
        assert last["event"] == "stopped", self.output()
        return last

    def wait_for_log(self, text):
        self.wait_for(lambda: text in self.output(), text)


def record(value, key=None, headers=()):
    key, value = (
        part if part is None or isinstance(part, bytes) else json.dumps(part).encode()
        for part in (key, value)
    )
    return SimpleNamespace(key=key, value=value, headers=headers)


def translated(*records, read_framed=None, payloads=None, translator=None, **mapping):
    """The batch, with its events decoded and without their feed."""
    reading = Reading(feed="home", mapping=Mapping(**mapping))
    translator = translator or ItemTranslator("rows", reading, read_framed)
    records = [each if isinstance(each, SimpleNamespace) else record(each) for each in records]
    for offset, each in enumerate(records):
        each.offset = offset
    batch = translator.translate(records, 3, 100_000, payloads or {}, None)
    batch.events = [json.loads(event) for event in batch.events]
    assert all(event.pop("feed") == "home" for event in batch.events)
    return batch
