"""Answer a feed's `select` events, alone or as pages of a session."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from numpy.typing import ArrayLike

import online_submod as osm
from online_submod.request import canonical
from online_submod_daemon.engine.answers import Reply, external_answer, selection_answer
from online_submod_daemon.engine.context import FeedContext
from online_submod_daemon.engine.faults import internal_error, log_fault
from online_submod_daemon.engine.items.updates import checked_query
from online_submod_daemon.engine.personal.audience import FeedAudience
from online_submod_daemon.engine.records import SelectQuality
from online_submod_daemon.engine.select.bounds import check_keys, check_request, check_work
from online_submod_daemon.engine.select.pages import SessionPages
from online_submod_daemon.engine.select.presets import Preset
from online_submod_daemon.engine.select.sessions import Sessions
from online_submod_daemon.protocol.events import Select
from online_submod_daemon.protocol.values import optional_name


class Selector:
    """Computes the answers to selects. It reads the feed and changes nothing in it."""

    def __init__(
        self,
        feed: FeedContext,
        payloads: Mapping[str, bytes],
        sessions: Sessions,
        audience: FeedAudience,
    ):
        self._feed = feed
        self._payloads = payloads
        self._sessions = sessions
        self._audience = audience

    def expect(self, events: Iterable[Select]) -> None:
        """Announce the queries of these selects, so that they share one scan of the catalogue."""
        catalog, personal = self._feed.catalog, self._audience.feed
        if not catalog.shares_scans:
            return
        queries: list[ArrayLike | None] = []
        shard = self._feed.shard
        for event in (each for each in events if each.candidates is None):
            if not (event.user is None or shard.serves(str(event.user))):
                continue
            if event.query is not None:
                with suppress(osm.InputError):
                    queries.append(checked_query(event.query, self._feed))
            if personal is not None and event.user is not None:
                queries.append(personal.taste(event.user))
        catalog.expect(query for query in queries if query is not None)

    def alone(self, event: Select, preset: Preset, now: float) -> Reply:
        """Answer a select that has no session."""
        request_id = optional_name(event.request_id, "request_id")
        request = self._request(event).over(preset.defaults)
        if preset.is_external:
            check_request(request, self._feed)
            return Reply(request_id, external_answer(self._feed, request_id, preset.arm_name))
        return self._reply(request_id, self._select(request, None, now), preset)

    def in_session(self, event: Select, name: bytes, preset: Preset, now: float) -> Reply:
        """Answer a select as the next page of a session. The caller stores the page."""
        request_id = optional_name(event.request_id, "request_id")
        stored = self._sessions.pages(name, now)
        pages = SessionPages(stored)
        if (repeat := pages.answer_to(request_id)) is not None:
            return Reply(request_id, repeat)
        own = self._request(event)
        request, session = pages.request(own, preset.defaults), pages.resume()
        reply = self._reply(request_id, self._select(request, session, now), preset)
        limit = self._feed.limits.max_session_picks
        if max(len(session.picks), len(stored) + 1) > limit:
            raise osm.InputError(
                "limit_exceeded",
                f"the session would pass max_session_picks, {limit}; start a new one",
            )
        page = pages.next_page(session, request, request_id, reply.answer)
        self._sessions.check_room(stored, page)
        self._feed.memory.require(
            self._sessions.growth(name, page, now), "this page of the session"
        )
        return reply._replace(page_number=len(stored), page=page)

    def _request(self, event: Select) -> osm.Request:
        check_keys(event, self._feed.limits)
        return osm.Request(**canonical(event.given()))

    def _select(
        self, request: osm.Request, session: osm.Session | None, now: float
    ) -> osm.Selection:
        check_request(request, self._feed)
        check_work(request, self._feed, session)
        try:
            return self._feed.catalog.answer(
                request,
                osm.Extras(now=now, audience=self._audience.feed, session=session, compare=True),
            )
        except osm.InputError:
            raise
        except Exception as error:
            # Selecting only reads, so there is nothing to roll back.
            log_fault(error, self._feed.name, quote_message=True)
            raise internal_error() from None

    def _reply(self, request_id: str | None, selection: osm.Selection, preset: Preset) -> Reply:
        answer = selection_answer(
            self._feed, request_id, selection, self._payloads, preset.arm_name
        )
        explanation = selection.explanation
        assert explanation is not None  # Every select here asks for one.
        quality = SelectQuality(
            self._feed.name,
            len(selection.ids),
            selection.shortlist,
            explanation.similarity,
            explanation.overlap,
            selection.fallbacks,
        )
        return Reply(request_id, answer, quality)
