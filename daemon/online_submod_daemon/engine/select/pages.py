"""One page of a session: its answer, and what greedy needs to continue from it."""

from typing import Literal

import numpy as np
from msgspec import Struct

import online_submod as osm
from online_submod_daemon.engine.state.settings import version_with
from online_submod_daemon.engine.state.storage import StateError, decoder, encode
from online_submod_daemon.protocol.values import FLOAT32

_FLOAT64 = np.dtype("<f8")


class StoredPick(Struct, array_like=True, gc=False):
    """An item as it was when it was picked."""

    id: str
    vector: bytes | None
    log_weight: float
    topics: dict[str, float]
    groups: dict[str, str | list[str]] = {}


class Opening(Struct, array_like=True, gc=False):
    """The terms that the first page fixes, and the rules that it passes on to later pages.

    A `deviation` of 0 means that the scale of relevance is not fixed yet. The page that fixes it
    stores the opening again.
    """

    objective: str
    query: bytes | None
    diversity: float
    topics: dict[str, float] | None
    mean: float
    deviation: float
    rules: osm.Request
    balance: osm.Balance | None = None
    liked: list[StoredPick] = []


class Page(Struct, array_like=True, gc=False):
    version: Literal[1, 2, 3]
    request_id: str | None
    answer: bytes
    picks: list[StoredPick]
    opening: Opening | None


_decode_page = decoder(Page)


class SessionPages:
    """A session's pages so far, decoded."""

    def __init__(self, pages: list[bytes]) -> None:
        self._pages = [_decode_page(page) for page in pages]
        if pages and self._pages[0].opening is None:
            raise StateError("a session has lost its first page")
        self._opening = next((page.opening for page in reversed(self._pages) if page.opening), None)
        self._picks = sum(len(page.picks) for page in self._pages)

    def answer_to(self, request_id: str | None) -> bytes | None:
        """The answer that this request has already been given, if it is a repeat."""
        if request_id is None:
            return None
        return next((page.answer for page in self._pages if page.request_id == request_id), None)

    def request(self, own: osm.Request, defaults: osm.Request) -> osm.Request:
        """The next page's request, from its own fields, the first page's and the defaults."""
        if self._opening is None:
            return own.over(defaults)
        return own.after(self._opening.rules, defaults)

    def resume(self) -> osm.Session:
        """The session as the last page left it. Changing the result changes no stored page."""
        opening = self._opening
        if opening is None:
            return osm.Session()
        try:
            terms = osm.SessionTerms(
                opening.objective,
                None if opening.query is None else np.frombuffer(opening.query, _FLOAT64),
                opening.diversity,
                opening.topics,
                opening.mean,
                opening.deviation,
                opening.balance,
                tuple(map(_pick, opening.liked)),
            )
            return osm.Session(terms, [_pick(pick) for page in self._pages for pick in page.picks])
        except ValueError:
            raise StateError("a session's vector is cut short") from None

    def next_page(
        self, run: osm.Session, request: osm.Request, request_id: str | None, answer: bytes
    ) -> bytes:
        """Encode the page that `run` has made since `resume`."""
        assert run.terms is not None  # Every select fixes them.
        first, opening = self._opening, None
        if first is None:
            opening = _opening(run.terms, request.for_later_pages())
        elif (first.deviation, first.balance) != (run.terms.deviation, run.terms.balance):
            opening = _opening(run.terms, first.rules)
        picks = list(map(_stored, run.picks[self._picks :]))
        version = 2 if opening is None else version_with(opening.rules)
        return encode(Page(version, request_id, answer, picks, opening))


def _opening(terms: osm.SessionTerms, rules: osm.Request) -> Opening:
    return Opening(
        terms.objective,
        None if terms.query is None else terms.query.astype(_FLOAT64).tobytes(),
        float(terms.diversity),
        None if terms.topics is None else dict(terms.topics),
        float(terms.mean),
        float(terms.deviation),
        rules,
        terms.balance,
        list(map(_stored, terms.liked)),
    )


def _stored(pick: osm.Pick) -> StoredPick:
    vector = None if pick.vector is None else pick.vector.astype(FLOAT32).tobytes()
    return StoredPick(pick.id, vector, float(pick.log_weight), dict(pick.topics), pick.groups)


def _pick(stored: StoredPick) -> osm.Pick:
    vector = None if stored.vector is None else np.frombuffer(stored.vector, FLOAT32)
    return osm.Pick(stored.id, vector, stored.log_weight, stored.topics, stored.groups)
