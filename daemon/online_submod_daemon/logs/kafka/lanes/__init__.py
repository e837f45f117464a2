"""The loop that runs for each partition, and the group that hands partitions out."""
