"""The wire format: events in, answers out, and the limits on both."""
