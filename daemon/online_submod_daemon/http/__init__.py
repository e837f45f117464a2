"""The HTTP routes: events in, probes, metrics and the live page."""
