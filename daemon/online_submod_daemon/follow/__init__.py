"""Turn a Kafka topic that others write into the events of one feed."""
