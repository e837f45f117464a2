"""Read a file as `send` does, and decode the events."""

import base64
import json

import numpy as np

from online_submod_daemon.files.catalogs.columns import Mapping
from online_submod_daemon.files.source import Reading, open_file


def read(path, content=None, groups=(), payload=(), embed=(), fields=None, **options):
    """Write `content` to `path` if it is given, and return the file's events and notes."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    named = {name: options.pop(name, ()) for name in ("labels", "numbers")}
    mapping = Mapping(fields=fields or {}, groups=groups, payload=payload, embed=embed, **named)
    source = open_file(path, Reading(mapping=mapping, **options))
    events = [json.loads(event) for batch in source.batches for _, event in batch]
    for event in events:
        if isinstance(event.get("vector"), str):
            event["vector"] = np.frombuffer(base64.b64decode(event["vector"]), "<f4").tolist()
    return events, source.notes
