"""One personal feed on several Kafka partitions: what a shard is, and what it stores.

A **shard** holds some users' histories and sessions, and a copy of the items and of all that the
feed has learnt. Shard 0, the **home**, is on the feed's home partition. It takes the item events
and settings, has the schedule, and relays what each shard learns to the others.

Shards talk only by appending records to each other's partitions, inside their transactions. So each
partition is still a fold over its own log.

- `placement.py` says which partition has a feed, and which shard has a user.
- `shard.py` is a shard's own state, and its queue of pieces to send.
- `packs.py` is the format of those pieces.
- `sampling.py` bounds how many of them a busy feed sends.

This package lies below the parts of a feed, which use it to queue pieces. `exchange/` lies above
them, and does the sending and receiving.
"""
