"""What the greedy loop and the searches ask of an objective."""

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
    """Whether, in a personal feed, it can take an item without a vector as unlike every other."""
    submodular: ClassVar[bool] = True
    """Whether gains never rise as S grows, which lazy searches rely on."""

    def __init__(
        self, items: Table, relevance: Relevance, terms: SessionTerms, earlier: Sequence[Pick] = ()
    ) -> None:
        """`earlier` holds a session's picks, which S starts from."""
        self.items, self.relevance, self.terms = items, relevance, terms

    @abstractmethod
    def marginal_gains(self, rows: Ints) -> Floats:
        """f(S + i) - f(S) for each row, exactly, and the same whichever rows come with it."""

    @abstractmethod
    def add(self, row: int) -> float:
        """Put the row in S. Returns its gain."""

    def restrict(self, eligible: Mask) -> None:  # noqa: B027
        """Told once, before the first gain, which rows the run may pick."""

    def remember(self, row: int) -> Pick:
        """What a session must keep of a picked row."""
        return Pick(self.items.ids[row], self.items.vector(row), 0.0, {})

    @classmethod
    def is_top_k(cls, terms: SessionTerms) -> bool:
        """Whether these terms ask for plain order of relevance."""
        return False

    @classmethod
    def puts_copies_last(cls, terms: SessionTerms) -> bool:
        """Whether, by default, a copy of a pick waits until nothing else is left."""
        return False


class QuadraticObjective(Objective):
    """An objective whose gain is `link(u'h(S)u)` (Liu et al., Definition 3.2)."""

    @abstractmethod
    def vectors(self, rows: Ints) -> Floats:
        """The vector u of each row."""

    @abstractmethod
    def matrix(self) -> Floats:
        """h(S), or only its diagonal where the rest is zero."""

    def link(self, rows: Ints, forms: Floats) -> Floats:
        """Gains from values of u'h(S)u. It never falls as they rise."""
        return forms
