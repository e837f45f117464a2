"""The HTTP server: events, probes, metrics and the live page. `routes` lists every route."""
