"""Kafka's records in and out: `reader.py` fetches committed ones, `transaction.py` writes them."""
