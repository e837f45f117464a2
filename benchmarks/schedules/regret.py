"""Regret against time on a stationary, a drifting and an adversarial stream.

Hindsight is greedy's fixed list for all the jobs so far, worked out apart from the learner.
"""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.schedules.regret_streams import (
    adversarial,
    audiences,
    hindsight,
    regret_bound,
    rewards,
)
from benchmarks.support.timing import print_table, save_plot
from online_submod.online.regret import GREEDY_RATIO

JOBS = 20_000
SLOTS = 3
REPORTED = (200, 2000, JOBS)


def main() -> None:
    streams = {
        "Stationary": (audiences(1, JOBS), 200),
        "Drifting": (audiences(2, JOBS, period=2500), 200),
        "Adversarial": (adversarial(3, JOBS, SLOTS), 2 * SLOTS),
    }
    times = sorted({*np.geomspace(50, JOBS, 40).astype(int).tolist(), *REPORTED})
    figure, table = Figure(figsize=(10, 3), layout="constrained"), []
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (name, (jobs, items)) in zip(panels, streams.items(), strict=True):
        satisfied = rewards(jobs, items, SLOTS)
        reward = np.array([satisfied[:time].mean() for time in times])
        best = np.array([hindsight(jobs[:time], SLOTS) for time in times])
        bound = [regret_bound(time, items, SLOTS) for time in times]
        gap, regret = best - reward, GREEDY_RATIO * best - reward
        for time in REPORTED:
            figures = [each[times.index(time)] for each in (reward, best, gap, regret, bound)]
            table.append([name, f"{time:,}", *(f"{value:.3f}" for value in figures)])
        axes.axhline(0, color="0.8", linewidth=0.8)
        axes.plot(times, gap, label="gap to hindsight")
        axes.plot(times, regret, label="(1 − 1/e)-regret")
        axes.plot(times, bound, "k--", label="bound on (1 − 1/e)-regret")
        axes.set(title=name, xscale="log", xlabel="jobs", ylim=(-0.4, 0.5))
    panels[0].set_ylabel("per job")
    panels[0].legend(frameon=False, loc="upper left", fontsize=8)
    save_plot(figure, "regret")
    print_table(["Stream", "Jobs", "Reward", "Hindsight", "Gap", "Regret", "Bound"], table)


if __name__ == "__main__":
    main()
