"""How good is a personal feed, and what does it cost?"""
