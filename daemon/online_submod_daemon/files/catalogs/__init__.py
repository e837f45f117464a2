"""From a table of items to upserts."""
