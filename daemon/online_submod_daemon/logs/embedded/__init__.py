"""The log for a daemon without a broker: one SQLite file."""
