"""What the text of one cell means: a label, a number or a time."""
