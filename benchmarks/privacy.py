"""What privacy costs: the value of a private schedule against epsilon and audience size.

Every figure comes from the daemon's engine with default settings. Each simulated user visits once
a day for two days, and the value is the share of the second day's visits that the list satisfied.
"""

import json
import sys

import numpy as np

from benchmarks.regret_streams import hindsight
from benchmarks.timing import print_table, save_plot
from online_submod_daemon.engine.fold import Engine
from tests.support.engine import record, upsert

ITEMS, TASTES, SLOTS = 1000, 40, 10
DAY_S, EPOCHS = 86_400, 24
EPSILONS = (0.1, 0.3, 1, 3)
AUDIENCES = (1000, 3000, 10_000, 30_000, 100_000)
REFRESH = 100  # Visits between two requests, so that the open learner is never stale.


def visits(users, drifting, seed=0):
    """Two days of likes. A user has one of some tastes, and likes about three of its items.

    Tastes and the items within one follow Zipf's law. When `drifting`, each taste's audience
    swings to between a third and three times its usual size, over one to four days.
    """
    random = np.random.default_rng(seed)
    items = random.permutation(ITEMS).reshape(TASTES, -1)
    appeal = 0.7 / np.arange(1, items.shape[1] + 1)
    days = np.arange(2 * users)[:, None] / users
    swing = np.sin(2 * np.pi * (days / random.uniform(1, 4, TASTES) + random.random(TASTES)))
    sizes = np.cumsum(3 ** (swing * drifting) / np.arange(1, TASTES + 1), axis=1)
    tastes = (sizes < random.random((2 * users, 1)) * sizes[:, -1:]).sum(axis=1)
    likes = random.random((2 * users, len(appeal))) < appeal
    return [items[taste][liked].tolist() for taste, liked in zip(tastes, likes, strict=True)]


def day_stream(jobs):
    """Batches of one request and the visits that saw its list."""
    users = len(jobs) // 2
    step = min(REFRESH, users // (4 * EPOCHS))
    for start in range(0, len(jobs), step):
        numbers = range(start, min(start + step, len(jobs)))
        request = {"type": "schedule", "ts": DAY_S * start / users}
        feedback = ({"type": "feedback", "user": n % users, "liked": jobs[n]} for n in numbers)
        yield numbers, [record(event) for event in (request, *feedback)]


def value(jobs, stream, privacy=None, secret=b"benchmark"):
    engine = Engine(privacy_key=secret)
    setup = {"type": "configure", "schedule": {"slots": SLOTS}, "privacy": privacy}
    engine.apply([record(setup), *(record(upsert(item)) for item in range(ITEMS))])
    users, satisfied = len(jobs) // 2, 0
    for numbers, batch in stream:
        (output,) = engine.apply(batch).outputs
        shown = {int(item["id"]) for item in json.loads(output.value)["items"]}
        satisfied += sum(not shown.isdisjoint(jobs[n]) for n in numbers if n >= users)
    return satisfied / users


def best_fixed(jobs):
    """The share of the second day's visits that exact greedy's fixed list satisfies."""
    return hindsight(jobs[len(jobs) // 2 :], SLOTS)


def headline():
    rows = []
    for drifting in (False, True):
        jobs = visits(AUDIENCES[-1], drifting)
        stream = list(day_stream(jobs))
        open_value, fixed = value(jobs, stream), best_fixed(jobs)
        row = ["drifting" if drifting else "steady", f"{open_value:.3f}", f"{fixed:.3f}"]
        for terms in ({"method": "greedy"}, {"method": "hedge"}, {"memory_s": DAY_S / 6}):
            private = value(jobs, stream, {"epsilon": 1, **terms})
            row.append(f"{private:.3f} ({private / max(open_value, fixed):.1%})")
        rows.append(row)
    header = ["Tastes", "Open learner", "Best fixed list", "`greedy`", "`hedge`"]
    print_table([*header, "`greedy`, `memory_s` 4 h"], rows)


def sweep():
    """Kept value by method, audience and epsilon. Small audiences are averaged over secrets."""
    kept = {"greedy": [], "hedge": []}
    for users in AUDIENCES:
        jobs = visits(users, drifting=False)
        stream = list(day_stream(jobs))
        best = max(value(jobs, stream), best_fixed(jobs))
        secrets = [b"%d" % number for number in range(3 if users <= 10_000 else 1)]
        for method, table in kept.items():
            terms = [{"epsilon": epsilon, "method": method} for epsilon in EPSILONS]
            values = [[value(jobs, stream, each, secret) for secret in secrets] for each in terms]
            table.append(np.mean(values, axis=1) / best)
    print_table(
        ["Users a window", *(f"ε = {epsilon}" for epsilon in EPSILONS)],
        (
            [f"{users:,}", *(f"{g:.0%} / {h:.0%}" for g, h in zip(greedy, hedge, strict=True))]
            for users, greedy, hedge in zip(AUDIENCES, *kept.values(), strict=True)
        ),
    )
    plot({method: 100 * np.array(table) for method, table in kept.items()})


def plot(kept):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)
    for axis, (method, table) in zip(axes, kept.items(), strict=True):
        for epsilon, column in zip(EPSILONS, table.T, strict=True):
            axis.semilogx(AUDIENCES, column, marker="o", label=f"ε = {epsilon}")
        axis.axhline(95, color="grey", linestyle=":", label="95%")
        axis.set(title=f"method: {method}", xlabel="users a window", ylim=(0, 105))
        axis.set_xticks(AUDIENCES, [f"{users:,}" for users in AUDIENCES])
        axis.grid(alpha=0.3)
    axes[0].set_ylabel("% of the non-private value")
    axes[1].legend(loc="lower right")
    save_plot(figure, "privacy")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("headline", "sweep"):
        {"headline": headline, "sweep": sweep}[part]()
