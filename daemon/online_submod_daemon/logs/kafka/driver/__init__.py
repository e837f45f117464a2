"""Everything that overrides aiokafka's classes or uses its private names and protocol modules.

- `connection.py`: starts and closes clients, with deadlines and clear errors. Start here.
- `failover.py` and `session.py`: the network client and connection that replace aiokafka's.
- `batches.py`: decodes fetched record batches.
- `identity.py`: a newer Metadata request than aiokafka has.
- `internals.py`: accessors for private attributes, and raw protocol requests.

aiokafka's minor version is pinned. `tests/daemon/kafka/test_driver.py` fails when a name that is
used here changes, or when a file elsewhere uses one.
"""
