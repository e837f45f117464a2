"""Reading committed records, and writing records in a transaction."""
