"""Turn event files and catalogues, as people save them, into events."""
