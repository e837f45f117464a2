"""Differential privacy for greedy selection: exact samplers, a chooser and a ledger."""

from online_submod.privacy.ledger import Ledger
from online_submod.privacy.mechanism import ExponentialMechanism

__all__ = ["ExponentialMechanism", "Ledger"]
