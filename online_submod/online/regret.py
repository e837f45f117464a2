"""How a learner's reward compares with what other lists would have earned."""

import math
from typing import NamedTuple

GREEDY_RATIO = 1 - 1 / math.e


class Regret(NamedTuple):
    """Means per job over the latest `jobs`. Clicks alone give no `hindsight`.

    >>> result = Regret(jobs=100, reward=0.4, hindsight=0.5)
    >>> round(result.gap, 3), round(result.regret, 3)
    (0.1, -0.084)
    """

    jobs: int
    reward: float
    hindsight: float | None = None

    @property
    def gap(self) -> float | None:
        """Hindsight less reward. It is negative when adapting to change beats the rival lists."""
        return None if self.hindsight is None else self.hindsight - self.reward

    @property
    def regret(self) -> float | None:
        """The paper's (1 - 1/e)-regret, which may be negative."""
        return None if self.hindsight is None else GREEDY_RATIO * self.hindsight - self.reward
