"""What the engine asks of a feed's scheduler, open or private."""
