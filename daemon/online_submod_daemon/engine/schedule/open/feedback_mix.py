"""Which learner suits the feedback that a feed gets.

Online greedy needs full information: jobs that say what the visitor wanted, shown or not. The
bandit needs only clicks on what was shown. Likes that only ever name shown items are clicks under
another name, and are called **prompted**.
"""

from online_submod.online import Schedule
from online_submod_daemon.engine.jobs import FeedbackJob
from online_submod_daemon.engine.state.storage import Revised, version_for

_ENOUGH_WANTS = 0.1  # With this share of jobs saying what was wanted, clicks are not needed.
_FEW_CLICKS = 0.05
_PROMPTED = 0.9  # From this share of prompted jobs on, likes are treated as clicks.
_MIX_STEP, _PROMPT_STEP = 1 / 200, 1 / 40  # The rates of the two moving averages.
_EMPTY_WEIGHT = 0.1  # An empty `liked` must not drown the few that name an item.


class FeedbackMix(Revised, omit_defaults=True):
    """Two moving averages. `wants` is the share of jobs with `liked` or `topics`.

    `prompted` is the share of those that came amid clicks, and liked only items that were shown.
    """

    wants: float
    prompted: float = 0.0

    @property
    def is_full_information(self) -> bool:
        return self.wants >= _ENOUGH_WANTS and self.prompted < _PROMPTED

    def teaches_greedy(self, job: FeedbackJob, shown: Schedule) -> bool:
        """Whether the job goes to online greedy, and not to the bandit.

        A like without `clicked` always does: the bandit would count it as a second showing.
        """
        is_visit = self.prompted >= _PROMPTED and job.clicked is not None
        return says_wants(job) and not (is_visit and _follows_exposure(job, shown))

    def count(self, job: FeedbackJob, shown: Schedule, jobs: int) -> None:
        has_clicks = job.clicked is not None or self.wants < 1 - _FEW_CLICKS
        if (is_full := says_wants(job)) and (has_clicks or self.prompted):
            step = _PROMPT_STEP * (1 if job.liked or job.topics else _EMPTY_WEIGHT)
            self.prompted += step * ((has_clicks and _follows_exposure(job, shown)) - self.prompted)
            self.version = version_for(self.prompted)
        self.wants += max(_MIX_STEP, 1 / jobs) * (is_full - self.wants)


def says_wants(job: FeedbackJob) -> bool:
    return job.liked is not None or job.topics is not None


def _follows_exposure(job: FeedbackJob, shown: Schedule) -> bool:
    return not job.topics and {*shown.ids, *(job.clicked or ())}.issuperset(job.liked or ())
