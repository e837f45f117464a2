"""The fields of a request, and one file for each rule that they set."""
