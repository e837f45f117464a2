"""Turn a catalogue, which is a table with a row for each item, into upserts."""
