"""Answer a feed's `select` events, alone, in runs that share one scan, or as pages of a session."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import online_submod as osm
from online_submod_daemon.engine.answers import selection_answer
from online_submod_daemon.engine.faults import internal_error, log_fault
from online_submod_daemon.engine.options import check_options, keywords, layered, options_of
from online_submod_daemon.engine.pages import History
from online_submod_daemon.engine.records import Quality
from online_submod_daemon.engine.scheduler import FeedContext
from online_submod_daemon.engine.sessions import Sessions
from online_submod_daemon.engine.settings import SelectOptions
from online_submod_daemon.protocol.events import Select
from online_submod_daemon.protocol.values import optional_name


class Reply(NamedTuple):
    """An answer, and what its session must remember: a new `page`, or None for a repeat."""

    request_id: str | None
    answer: bytes
    quality: Quality | None = None
    page_number: int = 0
    page: bytes | None = None


class Selector:
    """Works out the answers to selects. It reads the feed and changes nothing in it."""

    def __init__(self, feed: FeedContext, payloads: Mapping[str, bytes], sessions: Sessions):
        self._feed = feed
        self._payloads = payloads
        self._sessions = sessions
        # Keyed by the event's identity, which holding the event here keeps unique.
        self._ready: dict[int, tuple[Select, osm.Selection | None]] = {}

    def is_prepared(self, event: Select) -> bool:
        return id(event) in self._ready

    def prepare(self, events: Sequence[Select], defaults: SelectOptions) -> None:
        """Select for all these events in one scan. Call `forget` if the catalogue changes."""
        selections: Sequence[osm.Selection | None]
        try:
            requests = [
                keywords(layered(defaults, SelectOptions(**options_of(event))), self._feed)
                for event in events
            ]
            selections = self._feed.catalog.select_many(
                [request | {"explain": True} for request in requests]
            )
        except Exception:
            # Each is now answered alone, where the failure lands on the request that caused it.
            selections = [None] * len(events)
        self._ready = {id(pair[0]): pair for pair in zip(events, selections, strict=True)}

    def forget(self) -> None:
        self._ready = {}

    def alone(self, event: Select, defaults: SelectOptions) -> Reply:
        _, selection = self._ready.pop(id(event), (event, None))
        request_id = optional_name(event.request_id, "request_id")
        if selection is None:
            selection = self._select(layered(defaults, SelectOptions(**options_of(event))), None)
        return self._reply(request_id, selection)

    def in_session(self, event: Select, name: bytes, defaults: SelectOptions, now: float) -> Reply:
        request_id = optional_name(event.request_id, "request_id")
        pages = self._sessions.pages(name, now)
        history = History(pages)
        if (repeat := history.answer_to(request_id)) is not None:
            return Reply(request_id, repeat)
        request = SelectOptions(**options_of(event))
        if pages:  # What the first page overrides must still be valid.
            check_options(request, self._feed)
        options = history.options(request, layered(defaults, request))
        run = history.resume()
        reply = self._reply(request_id, self._select(options, run))
        limit = self._feed.limits.max_session_picks
        if max(len(run.picks), len(pages) + 1) > limit:
            raise osm.InputError(
                "limit_exceeded",
                f"the session would pass max_session_picks, {limit}; start a new one",
            )
        page = history.next_page(run, options, request_id, reply.answer)
        self._sessions.check_room(pages, page)
        return reply._replace(page_number=len(pages), page=page)

    def _select(self, options: SelectOptions, run: osm.Session | None) -> osm.Selection:
        arguments = keywords(options, self._feed, len(run.picks) if run else 0)
        try:
            return self._feed.catalog.select(**arguments, session=run, explain=True)
        except osm.InputError:
            raise
        except Exception as error:
            # Selecting only reads, so there is nothing to roll back.
            log_fault(error, self._feed.name, quote_message=True)
            raise internal_error() from None

    def _reply(self, request_id: str | None, selection: osm.Selection) -> Reply:
        answer = selection_answer(self._feed, request_id, selection, self._payloads)
        explanation = selection.explanation
        assert explanation is not None  # Every select here asks for one.
        quality = Quality(
            self._feed.name,
            len(selection.ids),
            selection.shortlist,
            explanation.similarity,
            explanation.overlap,
            selection.fallbacks,
        )
        return Reply(request_id, answer, quality)
