"""Turn an interaction log, which has a row for each action of a user, into feedback events."""
