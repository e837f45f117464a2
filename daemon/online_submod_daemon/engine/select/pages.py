"""One page of a session: what it answered, and what the semi-online greedy needs to go on."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

import online_submod as osm
from online_submod_daemon.engine.state.storage import VERSION, StateError, Stored, decoder, encode
from online_submod_daemon.protocol.values import FLOAT32

_FLOAT64 = np.dtype("<f8")


class StoredPick(Struct, array_like=True, gc=False):
    """An item as it was when it was picked."""

    id: str
    vector: bytes | None
    log_weight: float
    topics: dict[str, float]


class Opening(Struct, array_like=True, gc=False):
    """What the first page fixes, and the rules that it passes on to later ones.

    A `deviation` of 0 leaves the scale open. The page that fixes it stores the opening again.
    """

    objective: str
    query: bytes | None
    diversity: float
    topics: dict[str, float] | None
    mean: float
    deviation: float
    rules: osm.Request


class Page(Stored):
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
        """The page that this request has already been given."""
        if request_id is None:
            return None
        return next((page.answer for page in self._pages if page.request_id == request_id), None)

    def request(self, own: osm.Request, defaults: osm.Request) -> osm.Request:
        """The next page's request, from its own fields, the first page's and the defaults."""
        if self._opening is None:
            return own.over(defaults)
        return replace(own.after(self._opening.rules, defaults), objective=self._opening.objective)

    def resume(self) -> osm.Session:
        """A run at the point where the last page left it. Changing it changes no page."""
        opening = self._opening
        if opening is None:
            return osm.Session()
        try:
            query = None if opening.query is None else np.frombuffer(opening.query, _FLOAT64)
            picks = [
                osm.Pick(
                    pick.id,
                    None if pick.vector is None else np.frombuffer(pick.vector, FLOAT32),
                    pick.log_weight,
                    pick.topics,
                )
                for page in self._pages
                for pick in page.picks
            ]
        except ValueError:
            raise StateError("a session's vector is cut short") from None
        terms = osm.SessionTerms(
            opening.objective,
            query,
            opening.diversity,
            opening.topics,
            opening.mean,
            opening.deviation,
        )
        return osm.Session(terms, picks)

    def next_page(
        self, run: osm.Session, request: osm.Request, request_id: str | None, answer: bytes
    ) -> bytes:
        """Encode the page that `run` has made since `resume`."""
        picks = [
            StoredPick(
                pick.id,
                None if pick.vector is None else pick.vector.astype(FLOAT32).tobytes(),
                float(pick.log_weight),
                dict(pick.topics),
            )
            for pick in run.picks[self._picks :]
        ]
        opening = None
        if self._opening is None:
            opening = _opening(run, request)
        elif not self._opening.deviation and run.terms and run.terms.deviation:
            opening = _opening(run, self._opening.rules)
        return encode(Page(VERSION, request_id, answer, picks, opening))


def _opening(run: osm.Session, request: osm.Request) -> Opening:
    terms = run.terms
    assert terms is not None  # Every select fixes them.
    return Opening(
        terms.objective,
        None if terms.query is None else terms.query.astype(_FLOAT64).tobytes(),
        float(terms.diversity),
        None if terms.topics is None else dict(terms.topics),
        float(terms.mean),
        float(terms.deviation),
        request.for_later_pages(),
    )
