"""A released import path. The code is in `online_submod.session`."""

from online_submod.session import Balance, Pick, Session, SessionTerms

__all__ = ["Balance", "Pick", "Session", "SessionTerms"]
