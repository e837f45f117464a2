"""The interface between a search and the greedy loop and catalogue."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Ints
from online_submod.objectives.base import Objective
from online_submod.store.table import Table


class Search(ABC):
    """Finds the best next pick. A search with an index builds it from `items` on construction."""

    def __init__(self, items: Table) -> None:
        self.items = items

    @abstractmethod
    def proposals(self, run: Run) -> Iterator[int]:
        """Yield the run's next picks. This is a `Proposer` for the greedy loop."""

    @classmethod
    def skips_items(cls, objective: type[Objective]) -> bool:
        """Whether the search needs the exact relevance of only a few items, so that bounds pay."""
        return False

    @classmethod  # noqa: B027
    def check_objective(cls, objective: type[Objective]) -> None:
        """Raise `InputError` for an objective that this search cannot maximise."""

    @classmethod
    def index_bytes(cls, dimension: int, count: int) -> int:
        """Return the memory that the search's index needs for `count` items."""
        return 0

    @classmethod  # noqa: B027
    def check_size(cls, dimension: int, count: int) -> None:
        """Raise `InputError` if `count` items do not fit. Called before anything changes."""

    def update(self, row: int) -> None:  # noqa: B027
        """Called after the row has received a new vector in `items`."""

    def update_many(self, rows: Ints) -> None:
        for row in rows.tolist():
            self.update(row)

    def delete(self, row: int) -> None:  # noqa: B027
        """Called before the row loses its vector."""
