"""The model that all users share: counts for each item, links between items, and indexes.

The counts and links are a sum, over users, of what each user's history contributes. So every change
to a history becomes a `Step`, which subtracts the old contribution and adds the new one.
"""
