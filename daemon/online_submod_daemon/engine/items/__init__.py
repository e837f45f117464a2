"""A feed's items: from item events to catalogue calls and state records."""
