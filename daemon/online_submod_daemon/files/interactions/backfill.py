"""Load an interaction log into a feed, and tell the user what the feed still lacks."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import msgspec

from online_submod import RuleWarning
from online_submod_daemon.client import ClientError, Decision, Error
from online_submod_daemon.files.delivery import Delivery
from online_submod_daemon.files.interactions.actions import ActionColumn, personal_settings
from online_submod_daemon.files.interactions.reading import InteractionLog
from online_submod_daemon.files.interactions.visits import visit_events, visits_of
from online_submod_daemon.files.source import Source, batched

_CHECKED_ITEMS = 500
_PROBE_USER = "online-submod send"


def _ignores_user(warning: RuleWarning) -> bool:
    """Whether a select's warning shows that the feed is not personal.

    The select's items cannot show that, because any feed may return a list.
    """
    return warning.code == "ignored_field" and warning.message.startswith("user:")


class Backfill:
    """Sends a log as feedback, after probing the feed with selects to learn its state.

    A feed that already has items keeps its items and settings, unless a flag says otherwise.

    If the log has times, every event gets a `ts` from the log. An event without one would move the
    feed's clock to the present, and expire the items that were live at the time of the log.
    """

    def __init__(
        self,
        delivery: Delivery,
        log: InteractionLog,
        period_s: float,
        feed: str | None,
        actions: ActionColumn | None,
    ) -> None:
        self._delivery, self._log, self._say = delivery, log, delivery.say
        self._visits = visits_of(log.interactions, period_s)
        self._feed: dict[str, Any] = {} if feed is None else {"feed": feed}
        start = self._visits[0].time
        self._start = self._feed | ({} if start is None else {"ts": start})
        self._has_actions, self._strengths = bool(actions), actions.strengths if actions else {}
        self._settings = personal_settings(self._strengths) | self._start

    async def send(self, personal: bool | None, add_items: bool | None) -> None:
        """Send the log. The arguments are the flags --personal and --add-items.

        For a flag that is None, the log and the state of the feed decide. Only a personal feed
        takes actions, so a log that has them implies --personal.
        """
        wants_personal = self._has_actions if personal is None else personal
        if (found := await self._probe()) is None:
            await self._stream(
                bool(add_items), configure=wants_personal, only_likes=not wants_personal
            )
            if personal is None or add_items is None:
                histories = "" if wants_personal else "--personal to keep histories, and "
                self._say(
                    f"No daemon was asked about the feed. A new one needs {histories}"
                    "its catalogue or --add-items to have anything to pick"
                )
            return
        is_personal = not any(map(_ignores_user, found.warnings))
        is_undecided = personal is None and not (is_personal or wants_personal)
        is_in_use = is_undecided and await self._has_items(found)
        if is_personal and self._strengths:
            await self._configure(is_required=True)
        elif not (is_personal or is_in_use or personal is False):
            is_personal = await self._configure(is_required=bool(personal))
            if is_personal:
                self._say("The feed was made personal: it keeps each user's history")
        if is_personal:
            await self._send_to_personal(add_items)
            return
        await self._stream(bool(add_items), only_likes=True)
        self._say("The feed is not personal: its schedule has learnt, and no history was kept")
        if is_in_use:
            self._say(
                "For a feed per user, send the log again with --personal, which sends "
                '{"type": "configure", "personal": {}} first'
            )

    async def _has_items(self, found: Decision) -> bool:
        """Whether the feed has any item, even one that the probe could not pick.

        Only the objective `coverage` picks items that have no vector. A feed that refuses it has
        been configured with an index, so it also counts as in use.
        """
        if found.items:
            return True
        event = {"type": "select", "k": 1, "objective": "coverage"}
        answers = await self._delivery.ask(event | self._start) or []
        return any(not isinstance(each, Decision) or each.items for each in answers)

    async def _configure(self, is_required: bool) -> bool:
        """Make the feed personal, and return whether it is. A refusal raises if `is_required`."""
        if refusals := await self._delivery.ask(self._settings):
            assert isinstance(refusals[0], Error)
            if is_required:
                raise ClientError(f"nothing was sent: {refusals[0].message}")
            self._say(f"The feed stays as it is: {refusals[0].message}")
            return False
        if self._strengths:
            listing = ", ".join(f"{name}={x:g}" for name, x in self._strengths.items())
            self._say(f"The feed's strengths were set: {listing}")
        return True

    async def _send_to_personal(self, add_items: bool | None) -> None:
        # Others can read decisions, so these ids must never be sent in a select to a private feed.
        # A personal feed is never private.
        latest = dict.fromkeys(interaction.item for interaction in reversed(self._log.interactions))
        checked = list(islice(latest, _CHECKED_ITEMS))
        found = await self._probe(explain=checked)
        assert found is not None
        absent = [id for id, reason in (found.left_out or {}).items() if reason == "not_live"]
        if add_items is None:
            add_items = not found.items and len(absent) == len(checked)
        await self._stream(add_items)
        if add_items:
            self._say(
                f"The log's {len(latest):,} items are live. Those that were added have only an "
                "id; send a catalogue to give them labels, vectors and titles"
            )
        elif absent:
            self._say(
                f"Not live, so never picked: {len(absent):,} of the log's latest {len(checked):,} "
                f"items, such as {absent[0]!r:.60}. If they should be, send their catalogue, or "
                "use --add-items"
            )
        self._say("Next, a select with a user from the log gives that user's feed")

    async def _probe(self, **fields: Any) -> Decision | None:
        """Send a select, which changes no item or history. Return None if there is no daemon."""
        event = {"type": "select", "user": _PROBE_USER, "k": 1, **fields}
        if (answers := await self._delivery.ask(event | self._start)) is None:
            return None
        if isinstance(answers[0], Error):
            raise ClientError(
                f"the feed refused a select, so no feedback was sent: {answers[0].message}"
            )
        assert isinstance(answers[0], Decision)
        return answers[0]

    async def _stream(
        self, add_items: bool, configure: bool = False, only_likes: bool = False
    ) -> None:
        def events() -> Iterator[tuple[int, bytes]]:
            known: set[str] | None = set() if add_items else None
            if configure:
                yield self._visits[0].line, msgspec.json.encode(self._settings)
            for visit in self._visits:
                for event in visit_events(visit, known, only_likes):
                    yield visit.line, msgspec.json.encode(event | self._feed)

        upserts = len({interaction.item for interaction in self._log.interactions}) * add_items
        visits = sum(bool(visit.items) or not only_likes for visit in self._visits)
        self._say(f"Visits, each one feedback event: {visits:,}")
        if only_likes and self._has_actions:
            others = sum(interaction.action.strength <= 0 for interaction in self._log.interactions)
            self._say(
                "A feed that is not personal takes only likes, so strengths go as their weights. "
                f"Rows left out, with a strength of 0 or less: {others:,}"
            )
        total = configure + upserts + visits
        await self._delivery.stream(Source(batched(events()), self._log.unit), total)
