"""Offline evaluation of the personal feed, the schedule and a trending list on a log."""
