"""The engine: a fold from log records to outputs and state changes, with no I/O or wall clock.

An event passes through these files, in this order:

- `fold.py` takes a batch, which `batch.py` decodes, and finds each event's feed in `feeds.py`.
- `feed.py` works out the event's time, and looks up its handler.
- `handlers/` checks the event, accepts it, and calls the parts of the feed that it concerns.
- `items/`, `select/`, `schedule/`, `personal/` and `experiments/` are those parts. They call the
  library, and write their own state records. `feed_state.py` holds them together.
- `answers.py` encodes the answer.

`exchange/` and `shards/` matter only on Kafka with several partitions, and `views/` only for gauges
and the live page.
"""
