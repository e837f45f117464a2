"""The ways to find the best next pick, by name."""

from online_submod.inputs.checks import named
from online_submod.objectives import OBJECTIVES
from online_submod.search.base import Search
from online_submod.search.batch import BatchSearch
from online_submod.search.certified import CertifiedSearch
from online_submod.search.lsh import LshSearch
from online_submod.search.naive import NaiveSearch
from online_submod.search.sketch import SketchSearch

SEARCHES: dict[str, type[Search]] = {
    "certified": CertifiedSearch,
    "batch": BatchSearch,
    "naive": NaiveSearch,
    "hadamard": SketchSearch,
    "lsh": LshSearch,
}


def check_combination(index: str, objective: str) -> None:
    """Raise `InputError` unless the search named `index` can maximise that objective."""
    named("index", index, SEARCHES).check_objective(named("objective", objective, OBJECTIVES))


__all__ = ["SEARCHES", "Search", "check_combination"]
