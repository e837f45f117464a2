"""The durable logs that drive the engine: Kafka, or SQLite when there is no broker.

`base.py` has the interface. `embedded/` is the shorter implementation, so read it before `kafka/`.
"""
