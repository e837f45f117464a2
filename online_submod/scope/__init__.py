"""What one select may pick from. Rules narrow it, and relevance reads it."""
