"""The items that one select may pick from. Rules narrow the scope, and relevance reads it."""
