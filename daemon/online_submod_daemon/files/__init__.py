"""Turn files of events, catalogues and interaction logs into events.

`source` detects a file's format, and a reader in `formats` cuts the file into a `table` of cells.
`catalogs` turns its rows into upserts, and `interactions` turns them into feedback. Both parse
values with `cells`. `delivery` sends the events to a daemon.

Nothing is guessed or dropped silently: every row becomes part of an event, or is counted in a note
or an error.
"""
