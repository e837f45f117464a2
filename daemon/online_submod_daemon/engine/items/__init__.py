"""Item events in, catalogue calls and item records out."""
