"""`export` and `import`: state records go from one log to a file, and from there to another.

Records are copied byte for byte. Nothing in the file names a partition, an offset or a log, so a
feed goes on in the new log as it would after a restart in the old one.

`file.py` has the format. An export starts in `exporting.py`. An import first checks the file
(`rehearsal.py`) and the destination (`residents.py`), and then runs `to_embedded.py` or
`to_kafka.py`. `shards.py` merges and splits the records of a sharded feed.
"""


class TransferError(Exception):
    """The message is one line for the operator. It names the cause, and quotes no record."""
