"""The feed curation daemon: protocol, engine, logs, HTTP and commands."""
