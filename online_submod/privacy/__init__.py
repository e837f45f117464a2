"""Differential privacy: exact samplers, a ledger, and the private learner that runs on them.

Start reading at `learner.py`. Feedback becomes a capped job (`counting.py`, `jobs.py`). At each
epoch a method (`counts/` or `draw.py`) pays the `accountant.py` and draws an order, which
`serving.py` turns into lists at no further cost. `docs/reference/privacy.md` has the whole proof.
"""

from online_submod.privacy.accountant import FORGOTTEN, WAITING, Accountant
from online_submod.privacy.counts import MEMORIES, DecayedCounts, Race, ReleaseTiming
from online_submod.privacy.jobs import CountedJob
from online_submod.privacy.learner import PrivateLearner
from online_submod.privacy.ledger import Ledger
from online_submod.privacy.mechanism import ExponentialMechanism
from online_submod.privacy.release import Release
from online_submod.privacy.terms import PrivacyTerms, PrivateMethod

__all__ = [
    "FORGOTTEN",
    "MEMORIES",
    "WAITING",
    "Accountant",
    "CountedJob",
    "DecayedCounts",
    "ExponentialMechanism",
    "Ledger",
    "PrivacyTerms",
    "PrivateLearner",
    "PrivateMethod",
    "Race",
    "Release",
    "ReleaseTiming",
]
