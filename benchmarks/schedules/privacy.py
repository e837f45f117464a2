"""What privacy costs: the value of a private schedule against epsilon and audience size.

Every figure comes from the daemon's engine with default settings. Each simulated user visits once
a day for a week, and the value is the share of the last day's visits that the list satisfied.
Only `counts` can use more than the day before, so the others are given the last two days.
"""

import json
import sys
import time

import numpy as np

from benchmarks.schedules.regret_streams import hindsight
from benchmarks.schedules.trending_streams import film_visits
from benchmarks.support.timing import print_table, save_plot
from online_submod_daemon.engine.fold import Engine
from tests.support.engine import record, upsert

ITEMS, TASTES, SLOTS = 1000, 40, 10
DAY_S, EPOCHS, DAYS = 86_400, 24, 7
EPSILONS = (0.3, 1, 3)
AUDIENCES = (100, 300, 1000, 3000, 10_000)
REFRESH = 100  # Visits between two requests, so that the open learner is never stale.


def visits(users, drifting, seed=0):
    """A week of likes. A user has one of some tastes, and likes about three of its items.

    Tastes and the items within one follow Zipf's law. When `drifting`, each taste's audience
    swings to between a third and three times its usual size, over one to four days.
    """
    random = np.random.default_rng(seed)
    items = random.permutation(ITEMS).reshape(TASTES, -1)
    appeal = 0.7 / np.arange(1, items.shape[1] + 1)
    periods, phases = random.uniform(1, 4, TASTES), random.random(TASTES)
    jobs = []
    for day in range(DAYS):
        swing = np.sin(2 * np.pi * ((day + np.arange(users)[:, None] / users) / periods + phases))
        sizes = np.cumsum(3 ** (swing * drifting) / np.arange(1, TASTES + 1), axis=1)
        tastes = (sizes < random.random((users, 1)) * sizes[:, -1:]).sum(axis=1)
        likes = random.random((users, len(appeal))) < appeal
        jobs += [items[taste][liked].tolist() for taste, liked in zip(tastes, likes, strict=True)]
    return jobs


def satisfied(jobs, users, privacy=None, secret=b"benchmark", items=range(ITEMS)):
    """For each visit, whether it liked an item of its list. Unknown items arrive when liked."""
    engine, known, hits = Engine(privacy_key=secret), set(items), []
    setup = {"type": "configure", "schedule": {"slots": SLOTS}, "privacy": privacy}
    engine.apply([record(setup), *(record(upsert(item)) for item in items)])
    step = min(REFRESH, max(users // (4 * EPOCHS), 1))
    for start in range(0, len(jobs), step):
        served = jobs[start : start + step]
        new = sorted({item for job in served for item in job} - known)
        known.update(new)
        events = [{"type": "schedule", "ts": DAY_S * start / users}, *map(upsert, new)]
        for number, job in enumerate(served, start):
            events.append({"type": "feedback", "user": number % users, "liked": job})
        (output,) = engine.apply([record(event) for event in events]).outputs
        shown = {item["id"] for item in json.loads(output.value)["items"]}
        hits += [not shown.isdisjoint(map(str, job)) for job in served]
    return hits


def last_day(jobs, privacy=None, secret=b"benchmark"):
    users = len(jobs) // DAYS
    remembers = privacy is not None and "method" not in privacy
    given = jobs if remembers else jobs[-2 * users :]
    return float(np.mean(satisfied(given, users, privacy, secret)[-users:]))


def without_privacy(jobs):
    """The open learner's value, and that of exact greedy's best fixed list for the last day."""
    return last_day(jobs), hindsight(jobs[-len(jobs) // DAYS :], SLOTS)


def large():
    rows = []
    for drifting in (False, True):
        jobs = visits(100_000, drifting)
        rivals = without_privacy(jobs)
        row = ["drifting" if drifting else "steady", *(f"{each:.3f}" for each in rivals)]
        for terms in ({}, {"method": "greedy"}, {"method": "hedge"}):
            private = last_day(jobs, {"epsilon": 1, **terms})
            row.append(f"{private:.3f} ({private / max(rivals):.1%})")
        rows.append(row)
    header = ["Tastes", "Open learner", "Best fixed list", "`counts`", "`greedy`", "`hedge`"]
    print_table(header, rows)


def sweep():
    """Kept value by method, audience and epsilon. Small audiences are averaged over secrets."""
    methods = {"counts": {}, "greedy": {"method": "greedy"}}
    kept = {method: [] for method in methods}
    for users in AUDIENCES:
        jobs = visits(users, drifting=False)
        best = max(without_privacy(jobs))
        secrets = [b"%d" % number for number in range(3 if users <= 1000 else 1)]
        for method, named in methods.items():
            terms = [{"epsilon": epsilon, **named} for epsilon in EPSILONS]
            values = [[last_day(jobs, each, secret) for secret in secrets] for each in terms]
            kept[method].append(np.mean(values, axis=1) / best)
    print_table(
        ["Users a day", *(f"ε = {epsilon}" for epsilon in EPSILONS)],
        (
            [f"{users:,}", *(f"{c:.0%} / {g:.0%}" for c, g in zip(counts, greedy, strict=True))]
            for users, counts, greedy in zip(AUDIENCES, *kept.values(), strict=True)
        ),
    )
    plot({method: 100 * np.array(table) for method, table in kept.items()})


def films(users=220):
    """MovieLens's visits in their order, squeezed into days of so many users. All are scored."""
    jobs = film_visits()
    terms = [None, {"epsilon": 1}, {"epsilon": 1, "method": "greedy"}]
    values = [np.mean(satisfied(jobs, users, each, items=())) for each in terms]
    row = [f"{value:.3f} ({value / values[0]:.0%})" for value in values]
    print_table(["Open learner", "`counts`", "`greedy`"], [row])


def stall(items=100_000, users=100_000):
    """How long the event takes that starts an epoch, state records included."""
    random, engine = np.random.default_rng(0), Engine(privacy_key=b"benchmark")
    engine.apply([record({"type": "configure", "privacy": {"epsilon": 1}})])
    for start in range(0, items, 1000):
        vectors = random.integers(-9, 10, (1000, 256)).tolist()
        run = [upsert(n, v, topics=[f"t{n % 500}"]) for n, v in enumerate(vectors, start)]
        engine.apply([record(event) for event in run])
    rows, hours = [], {"First release": 1, "Later release": 2, "End of a window": 24}
    for name, hour in hours.items():
        likes = (items * random.random((users // len(hours), 3)) ** 4).astype(int).tolist()
        sent = [
            {"type": "feedback", "user": f"{hour} {n}", "liked": x} for n, x in enumerate(likes)
        ]
        engine.apply([record(event) for event in sent])
        began = time.perf_counter()
        outcome = engine.apply([record({"type": "schedule", "ts": 3600 * hour})])
        seconds = time.perf_counter() - began
        written = sum(len(value or b"") for value in outcome.changes.values())
        rows.append([name, f"{seconds:.2f} s", f"{written / 1000:.0f} kB"])
    print_table(["Epoch", "Time", "State written"], rows)


def plot(kept):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True)
    for axis, (method, table) in zip(axes, kept.items(), strict=True):
        for epsilon, column in zip(EPSILONS, table.T, strict=True):
            axis.semilogx(AUDIENCES, column, marker="o", label=f"ε = {epsilon}")
        axis.set(title=f"method: {method}", xlabel="users a day", ylim=(0, 105))
        axis.set_xticks(AUDIENCES, [f"{users:,}" for users in AUDIENCES])
        axis.grid(alpha=0.3)
    axes[0].set_ylabel("% of the non-private value")
    axes[1].legend(loc="upper left")
    save_plot(figure, "privacy")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sweep, large, films, stall)}
    for name in sys.argv[1:] or parts:
        parts[name]()
