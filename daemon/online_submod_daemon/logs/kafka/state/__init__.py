"""The state topic, and its cache on local disk."""
