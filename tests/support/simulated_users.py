"""Simulated experiments among very unequal users, for the tests and the benchmark."""

import numpy as np

import online_submod as osm

# By name: a function that draws how busy each user of the audience is.
AUDIENCES = {
    "log-normal activity": lambda random: random.lognormal(0, 1.5, 20_000),
    "Pareto activity": lambda random: random.pareto(1.2, 20_000) + 1,
    "600 regulars": lambda random: random.lognormal(0, 1, 600),
}
LOOK_EVERY = 100


def click_chances(random, activity):
    """Each user's click rate. Rates differ widely around 0.11, and busier users click more."""
    busier = np.argsort(np.argsort(activity)) / len(activity)
    return random.beta(1, 5, len(activity)) * (0.5 + busier) / 1.5


def looks_at_equal_arms(audience, visits, seed):
    """The interval, or None, after every `LOOK_EVERY` visits. Users keep coming back."""
    random = np.random.default_rng(seed)
    activity = AUDIENCES[audience](random)
    users = np.searchsorted(np.cumsum(activity), random.random(visits) * activity.sum())
    is_hit = random.random(visits) < click_chances(random, activity)[users]
    in_arm = random.random(len(activity))[users] < 0.5
    own_visits, own_hits = _running(users, np.ones(visits, np.int64)), _running(users, is_hit)
    growth = _sums(own_visits, own_hits) - _sums(own_visits - 1, own_hits - is_hit)
    control, arm = (
        np.cumsum(growth * is_own, axis=1)[:, LOOK_EVERY - 1 :: LOOK_EVERY].T.tolist()
        for is_own in (~in_arm, in_arm)
    )
    return [osm.lift(osm.ArmSums(*a), osm.ArmSums(*b)) for a, b in zip(control, arm, strict=True)]


def users_to_find(lift, most_users, seed):
    """How many users it takes until the interval is above 0. Each brings all visits at once."""
    random = np.random.default_rng(seed)
    visits = np.ceil(random.lognormal(0.5, 1.2, most_users)).astype(np.int64)
    in_arm = random.random(most_users) < 0.5
    chances = np.minimum(click_chances(random, visits) * (1 + lift * in_arm), 1)
    growth = _sums(visits, random.binomial(visits, chances))
    looks = np.unique(np.geomspace(100, most_users, 500).astype(int)) - 1
    control, arm = (
        np.cumsum(growth * own, axis=1)[:, looks].T.tolist() for own in (~in_arm, in_arm)
    )
    for a, b in zip(control, arm, strict=True):
        if (interval := osm.lift(osm.ArmSums(*a), osm.ArmSums(*b))) and interval[0] > 0:
            return a[0] + b[0]
    return np.inf


def shows_a_difference(looks):
    return any(low > 0 or high < 0 for low, high in filter(None, looks))


def _sums(visits, hits):
    return np.array([visits > 0, visits, hits, visits**2, hits**2, visits * hits], np.int64)


def _running(users, values):
    """For each visit, the sum of its user's values up to and with its own."""
    order = np.argsort(users, kind="stable")
    totals = np.cumsum(values[order])
    starts = np.searchsorted(users[order], users[order])
    running = np.empty(len(users), np.int64)
    running[order] = totals - (totals - values[order])[starts]
    return running
