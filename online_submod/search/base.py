"""What the greedy loop and the catalogue ask of a search."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from online_submod.greedy.run import Run
from online_submod.kernels.arrays import Ints
from online_submod.objectives.base import Objective
from online_submod.store.table import Table


class Search(ABC):
    """Finds the best next pick. One that keeps an index builds it from `items` when it is made."""

    def __init__(self, items: Table) -> None:
        self.items = items

    @abstractmethod
    def proposals(self, run: Run) -> Iterator[int]:
        """A `Proposer` for the greedy loop."""

    @classmethod
    def skips_items(cls, objective: type[Objective]) -> bool:
        """Whether it leaves most items' exact relevance uncomputed."""
        return False

    @classmethod  # noqa: B027
    def check_objective(cls, objective: type[Objective]) -> None:
        """Raise `InputError` for an objective that this search cannot maximise."""

    @classmethod
    def index_bytes(cls, dimension: int, count: int) -> int:
        """The memory that it holds for `count` items."""
        return 0

    @classmethod  # noqa: B027
    def check_size(cls, dimension: int, count: int) -> None:
        """Raise `InputError` if it cannot hold `count` items. Asked before anything changes."""

    def update(self, row: int) -> None:  # noqa: B027
        """The row has a new vector in `items`."""

    def update_many(self, rows: Ints) -> None:
        for row in rows.tolist():
            self.update(row)

    def delete(self, row: int) -> None:  # noqa: B027
        """The row is about to lose its vector."""
