"""The loop that runs for each partition, and the group that hands partitions out.

- `lane.py`: the loop of fetch, compute and commit. Start here.
- `owner.py`: the lane of an events partition. `host.py` holds and restores its engine.
- `group.py`: starts and stops lanes as the consumer group assigns partitions.
- `messages.py` and `receipts.py`: the records and headers that lanes read and write.
- `deployment.py`: what all lanes of one process share.
"""
