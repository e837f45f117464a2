"""The process's surroundings: its logs, secrets, memory and terminal."""

ENVIRONMENT_PREFIX = "ONLINE_SUBMOD_"
