"""The engine: a fold from records to outputs and state changes, with no I/O or wall clock."""
