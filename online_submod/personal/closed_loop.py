"""Corrects features for a closed loop, in which users like almost only what the feed shows them.

An item's likes then measure mostly how often the feed showed it, and ranking by them would keep
the same items on top. So the trending features are scaled down, and the click rate, which is per
view, is scaled up.

Links have the same bias, but are scaled down only on firmer evidence. `Habits.is_closed_loop` is an
inference, which also holds for a small catalogue, or where everyone likes the same few items. So
links are scaled down only for a visitor whose history has reported views, and who is therefore
known to choose from the feed's lists.
"""

import numpy as np

from online_submod.kernels.arrays import Floats32
from online_submod.personal.advisers import FEATURES
from online_submod.personal.history.standings import UNSEEN
from online_submod.personal.viewer import Viewer


def _scales(by_name: dict[str, float]) -> Floats32:
    """A factor for each feature: that given for its own name, or for its adviser's, or else 1."""
    factors = [by_name.get(name, by_name.get(name.partition("/")[0], 1.0)) for name in FEATURES]
    return np.array(factors, np.float32)


_INFERRED = _scales({"trending": 0.25, "quality/click rate": 2.0})
_REPORTED = _INFERRED * _scales({"neighbours": 0.25})


def correct_for_exposure(features: Floats32, viewer: Viewer) -> None:
    """Scale the candidates' features in place, if the feed's loop is closed."""
    if viewer.model.habits.is_closed_loop:
        has_reported_views = (viewer.standings["seen"] != UNSEEN).any()
        features *= _REPORTED if has_reported_views else _INFERRED
