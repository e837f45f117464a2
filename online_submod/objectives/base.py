"""The interface between an objective and the greedy loop and searches."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from online_submod.kernels.arrays import Floats, Ints, Mask
from online_submod.relevance.values import Relevance
from online_submod.session import Pick, SessionTerms
from online_submod.store.table import Table


class Objective(ABC):
    """A set function f, and the set S picked so far. One instance serves one run."""

    needs_vectors: ClassVar[bool] = True
    """Whether only items with a vector can be picked."""
    takes_bare_items: ClassVar[bool] = False
    """Whether a personal list may pick an item without a vector, as unlike every other item."""
    submodular: ClassVar[bool] = True
    """Whether gains never rise as S grows, which lazy searches rely on."""

    def __init__(
        self, items: Table, relevance: Relevance, terms: SessionTerms, earlier: Sequence[Pick] = ()
    ) -> None:
        """`earlier` holds a session's picks, which S starts from."""
        self.items, self.relevance, self.terms = items, relevance, terms

    @abstractmethod
    def marginal_gains(self, rows: Ints) -> Floats:
        """Return the exact f(S + i) - f(S) for each row, independent of the other rows passed."""

    @abstractmethod
    def add(self, row: int) -> float:
        """Put the row in S. Returns its gain."""

    def restrict(self, eligible: Mask) -> None:  # noqa: B027
        """Called once, before any gain is computed, with the rows that the run may pick."""

    def remember(self, row: int) -> Pick:
        """Return the snapshot of a picked row that later pages of a session need."""
        return Pick(self.items.ids[row], self.items.vector(row), 0.0, {})

    @classmethod
    def is_top_k(cls, terms: SessionTerms) -> bool:
        """Whether these terms reduce the objective to ranking by relevance."""
        return False

    @classmethod
    def puts_copies_last(cls, terms: SessionTerms) -> bool:
        """Whether, by default, a copy of a pick waits until nothing else is left."""
        return False


class QuadraticObjective(Objective):
    """An objective whose gain is `link(u'h(S)u)` (Liu et al., Definition 3.2)."""

    @abstractmethod
    def vectors(self, rows: Ints) -> Floats:
        """Return the vector u of each row."""

    @abstractmethod
    def matrix(self) -> Floats:
        """Return h(S), or only its diagonal if it is a diagonal matrix."""

    def link(self, rows: Ints, forms: Floats) -> Floats:
        """Convert values of u'h(S)u, called forms, to gains. It must be non-decreasing."""
        return forms
