"""Writing events to the events topic, and waiting for their answers."""
