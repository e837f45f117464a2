"""The durable logs that drive the engine: Kafka, or SQLite when there is no broker."""
