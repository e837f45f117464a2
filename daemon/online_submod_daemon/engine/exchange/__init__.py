"""What the shards of a feed send each other, and where a record goes next."""
