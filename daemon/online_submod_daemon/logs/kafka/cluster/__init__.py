"""A deployment's topics: what they must be like, and what the cluster says of them."""
