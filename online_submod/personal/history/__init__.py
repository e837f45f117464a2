"""What each user has done. The feed keeps nothing about a user except that user's history."""
