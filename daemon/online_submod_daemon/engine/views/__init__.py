"""Read-only descriptions of feeds, for gauges and the live page."""
