"""Measure the personal feed, the schedule and trending lists on an interaction log."""
