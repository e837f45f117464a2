"""Everything that overrides aiokafka, or uses its private names."""
