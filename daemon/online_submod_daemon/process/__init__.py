"""The process's environment: logging, secrets, memory limits, signals and the terminal."""

ENVIRONMENT_PREFIX = "ONLINE_SUBMOD_"
