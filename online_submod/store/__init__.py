"""The table of live items, and what is kept up to date beside it."""
