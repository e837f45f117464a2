"""The ways to find the best next pick, by name."""

from online_submod.inputs.checks import named
from online_submod.objectives import OBJECTIVES
from online_submod.search.base import Search
from online_submod.search.batch import BatchSearch
from online_submod.search.certified import CertifiedSearch
from online_submod.search.lsh import LshSearch
from online_submod.search.naive import NaiveSearch
from online_submod.search.sketch import SketchSearch
from online_submod.store.table import Table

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


def new_search(index: str, items: Table) -> Search:
    """Build the search named `index` over `items`, unless its index would be too large."""
    search = named("index", index, SEARCHES)
    if items.dimension:
        search.check_size(items.dimension, len(items))
    return search(items)


__all__ = ["SEARCHES", "Search", "check_combination"]
