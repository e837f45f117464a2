"""Events on their way in: `sender.py` writes them to Kafka, and `submit.py` awaits the answers."""
