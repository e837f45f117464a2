"""`follow`: turns a Kafka topic that other programs write into the events of one feed.

`follower.py` joins a consumer group, and runs a `lane.py` for each partition. A record then passes
through three stages:

1. `changes.py` decodes it into a change of one row. `registry.py` reads Avro, Protobuf and JSON
   Schema for it.
2. `items.py` or `clicks.py` turns the change into events.
3. `translation.py`, which calls both stages, embeds text and encodes the events or a dead letter.
"""
