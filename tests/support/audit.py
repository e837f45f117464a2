"""An empirical audit: how well can an observer tell whether one user took part?"""

import math

import numpy as np

DELTA = 1e-6


def wilson(successes, trials, z=3.3):
    centre = successes + z * z / 2
    width = z * math.sqrt(successes * (trials - successes) / trials + z * z / 4)
    return (centre - width) / (trials + z * z), (centre + width) / (trials + z * z)


def audited_epsilon(signs_of, trials):
    """A lower bound on ε from the most telling sign, with 99.9% limits on each of its rates.

    `signs_of(target, secret)` runs a stream with or without the target, and gives some booleans.
    """
    without, with_target = (
        np.array([signs_of(target, b"%d" % trial) for trial in range(trials)]).sum(axis=0)
        for target in (False, True)
    )
    bound = 0.0
    for absent, present in zip(without, with_target, strict=True):
        for likely, unlikely in ((present, absent), (trials - absent, trials - present)):
            low, high = wilson(likely, trials)[0], wilson(unlikely, trials)[1]
            bound = max(bound, math.log(max(low - DELTA, 1e-300) / high))
    print(f"audit of {trials} pairs: epsilon is at least {bound:.2f}")
    return bound
