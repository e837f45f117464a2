"""Answer a feed's `select` events, alone or as pages of a session."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import online_submod as osm
from online_submod_daemon.engine.answers import selection_answer
from online_submod_daemon.engine.configure import check_options, keywords, layered, options_of
from online_submod_daemon.engine.faults import internal_error, log_fault
from online_submod_daemon.engine.items.updates import checked_query
from online_submod_daemon.engine.records import Quality
from online_submod_daemon.engine.schedule.scheduler import FeedContext
from online_submod_daemon.engine.select.pages import SessionPages
from online_submod_daemon.engine.select.sessions import Sessions
from online_submod_daemon.engine.state.settings import SelectOptions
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

    def expect(self, events: Iterable[Select]) -> None:
        """Let these selects share one scan, whatever other events come between them."""
        queries = []
        for event in events:
            if event.query is not None and event.candidates is None:
                with suppress(osm.InputError):
                    queries.append(checked_query(event.query, self._feed))
        self._feed.catalog.expect(queries)

    def alone(self, event: Select, defaults: SelectOptions) -> Reply:
        request_id = optional_name(event.request_id, "request_id")
        selection = self._select(layered(defaults, SelectOptions(**options_of(event))), None)
        return self._reply(request_id, selection)

    def in_session(self, event: Select, name: bytes, defaults: SelectOptions, now: float) -> Reply:
        request_id = optional_name(event.request_id, "request_id")
        pages = self._sessions.pages(name, now)
        history = SessionPages(pages)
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
        growth = len(page) - self._sessions.expired_bytes(now)
        self._feed.memory.require(growth, "this page of the session")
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
