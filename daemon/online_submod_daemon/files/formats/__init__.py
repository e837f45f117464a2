"""The readers of the file formats. Each turns a file into a table of unparsed cells."""
