"""A deployment's topics: `topics.py` creates them, and `layout.py` describes and checks them."""
