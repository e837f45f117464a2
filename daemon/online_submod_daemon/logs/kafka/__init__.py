"""The log on Apache Kafka. `log.py` and `replica.py` are the two ways in."""
