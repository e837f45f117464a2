"""A feed's settings, the format of its state records, and the count of its memory."""
