"""The blend: a model that turns the advisers' features into one score, and learns from visits."""
