"""Side-by-side timing, and the tables and plots that benchmarks print."""

import statistics
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

IMAGES = Path(__file__).parents[2] / "build" / "plots"


def median_seconds(
    contenders: Mapping[str, Callable[[Any], object]],
    inputs: Sequence[Any],
    rounds: int = 3,
    single_threaded: Collection[str] = (),
) -> dict[str, float]:
    """Each contender's median time over `inputs`. The first input only warms up.

    Contenders take turns in rounds, so that a drift of the machine falls on all alike.
    """
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for turn in range(rounds):
        for name, contender in contenders.items():
            time.sleep(0.15)  # Idle BLAS threads of the one before stop spinning.
            with threadpool_limits(1 if name in single_threaded else None):
                contender(inputs[0])
                for given in inputs[1 + turn :: rounds]:
                    start = time.perf_counter()
                    contender(given)
                    times[name].append(time.perf_counter() - start)
    return {name: statistics.median(each) for name, each in times.items()}


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, as the docs hold it."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def save_plot(figure: Any, name: str) -> None:
    IMAGES.mkdir(parents=True, exist_ok=True)
    figure.savefig(IMAGES / f"{name}.png", dpi=100, bbox_inches="tight")
