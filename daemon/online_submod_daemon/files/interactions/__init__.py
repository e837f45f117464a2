"""From an interaction log to feedback events."""
