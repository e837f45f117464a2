"""The log on Apache Kafka.

Start at `log.py`, which wires up a daemon, and then read `lanes/lane.py` and `lanes/owner.py`. A
lane is the loop of one partition: it fetches events, runs the engine, and commits the answers, the
changed state and the input offset in one transaction. `replica.py` is the read-only counterpart of
`log.py`.

Each part below imports only from those after it:

- `producing/`: writes events that came over HTTP to Kafka, and waits for their answers.
- `lanes/`: the consumer group, the lanes, and the engine that each one hosts.
- `state/`: the state topic, and its cache on local disk.
- `records/`: a reader of committed records, and a transactional writer.
- `cluster/`: creates the topics and checks their settings.
- `tasks.py` and `failures.py`: the retry loop, and which errors it retries.
- `driver/`: everything that depends on aiokafka's internals.
- `settings.py` and `oauth.py`: addresses, topic names and credentials.
"""
