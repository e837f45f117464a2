"""A personal feed: events in, library calls, and its records."""
