"""Move records between the partitions of a Kafka log. Read `shards/__init__.py` first.

- `routing.py` says which partition must apply an event.
- `exchange.py` forwards events, sends what a shard has queued, and applies the packs that arrive.
- `copies.py` gives the home's items and settings to the other shards.
- `merges.py` moves a history from one shard to another.
"""
