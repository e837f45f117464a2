"""Read the personal records of release 0.2.0, and replace them a few at a time.

That release stored a history for each user, counts for each item, and the blend, but no links.
Until those records are gone they are the base of the state. A restore builds the links from the old
histories, for every item that has no current record, and applies the journal's steps on top. So
before an old history is deleted, the records of its items are written. The work is spread over
events, so that no transaction has to hold all of the state.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

import online_submod as osm
from online_submod.personal import (
    CONTEXTS,
    ENTRY,
    HALF_LIVES,
    PAGE_ENTRIES,
    RANKINGS,
    Entries,
    Ranks,
    Snapshot,
    Sum,
)
from online_submod_daemon.engine.personal.blend_records import BlendRecords
from online_submod_daemon.engine.personal.history_pages import replace_page
from online_submod_daemon.engine.personal.journal import Journal
from online_submod_daemon.engine.personal.parts import Part, numbers
from online_submod_daemon.engine.personal.small_records import ModelSums
from online_submod_daemon.engine.state.storage import Serial, Stored, decoder

OLD_HISTORY, _COUNT, _WEIGHTS, _CURVATURE = b"u", b"n", b"w", b"z"
_OLD_PAGE = -1
_USERS_PER_EVENT, _COUNTS_PER_EVENT = 16, 64
_OLD_ENTRY = np.dtype([("index", "<i4"), ("time", "<u4"), ("visit", "<i8")])
_ACTIONS = (("seen", 0.0), ("liked", 1.0), ("disliked", -1.0))
_BYTES_PER_BYTE = 3  # About the memory that an old record takes once it has been opened.

# The features and rankings of release 0.2.0, in the order in which it stored them.
_TRENDS = [f"{half_life:.0f}" for half_life in HALF_LIVES]
_VOTES = ["plain", "recent", "near", "next"]
_FEATURES = [
    *(f"trending/{x}" for x in (*_TRENDS, "mean", *(f"root of {x}" for x in _TRENDS))),
    *(f"neighbours/{x}" for x in (*_VOTES, "mean", *(f"root of {x}" for x in _VOTES))),
    *(f"content/{x}" for x in ("taste", "nearest like", "latest like", "nearest dislike")),
    *(f"age/{x}" for x in ("newness", "since first like", "never liked")),
    *("quality/score", "quality/click rate"),
]
_RANKINGS = ["blend", *(name for name in RANKINGS if name != "labels")]

# At each half-life, log₂(count) + visit / half-life.
_Levels = Annotated[list[Annotated[float, Meta(le=1e18)]], Meta(min_length=6, max_length=6)]


class OldHistory(Stored):
    """Arrays of `_OLD_ENTRY`, whose `index` is the number in the key of the item's `OldCount`."""

    liked: bytes
    disliked: bytes
    seen: bytes


class OldCount(Stored):
    """Indices were reused, so an entry from before the visit `born` is of another item."""

    id: str
    born: Serial
    first_liked: Annotated[int, Meta(ge=-1, lt=2**62)]
    touched: Serial
    clicks: Sum
    views: Sum
    levels: _Levels


class OldTotals(Struct, array_like=True):
    visits: Serial
    levels: _Levels
    clicks: Sum
    views: Sum
    likes: Sum
    unprompted: Sum
    judged: Sum
    hits: list[Sum]
    by_rank: Ranks
    next_arrival: Serial


class OldWeights(Stored):
    totals: OldTotals
    weights: bytes


class OldCurvature(Stored):
    curvature: bytes


_decode_history, _decode_count = decoder(OldHistory), decoder(OldCount)
_decode_weights, _decode_curvature = decoder(OldWeights), decoder(OldCurvature)


class Upgrade(Part):
    """Holds the old records until `advance` has replaced them all."""

    kinds = OLD_HISTORY + _COUNT + _WEIGHTS + _CURVATURE

    def __init__(
        self, feed: osm.PersonalFeed, journal: Journal, blend: BlendRecords, sums: ModelSums
    ) -> None:
        super().__init__(feed)
        self._journal, self._blend, self._sums = journal, blend, sums
        self._records: dict[bytes, bytes] = {}
        self._counts: dict[int, OldCount] = {}
        self._unopened: dict[bytes, int] = {}  # The size of each record.
        self._unopened_bytes = 0
        self._withdrawn: set[str] = set()  # The items whose old counts were deleted.
        self._queue: list[bytes] | None = None

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_BYTE * self._unopened_bytes

    def dump(self) -> Iterator[tuple[bytes, bytes]]:
        return iter(self._records.items())

    def load(self, key: bytes, value: bytes | None) -> None:
        self._records.pop(key, None)
        self._unopened_bytes += len(value or b"") - self._unopened.get(key, 0)
        self._unopened[key], self._queue = len(value or b""), None
        if key.startswith(_COUNT):
            earlier = self._counts.pop(index := int.from_bytes(key[1:]), None)
            if value is not None:
                self._counts[index] = _decode_count(value)
            elif earlier is not None:
                self._withdrawn.add(earlier.id)
        if value is None:
            return
        self._records[key] = value
        if key.startswith(OLD_HISTORY):
            _lists_of(value)
        elif key == _WEIGHTS:
            _snapshot_of(_decode_weights(value))
        elif key == _CURVATURE:
            _decode_curvature(value)

    def settle(self) -> None:
        keys, self._unopened, self._unopened_bytes = self._unopened, {}, 0
        while self._withdrawn:  # If no current record replaced it, the feed has been erased.
            if not self._journal.has_touched(id := self._withdrawn.pop()):
                self.feed.model.put(id, None)
        users = [key[1:] for key in keys if key.startswith(OLD_HISTORY)]
        # In the order of their last visits, so that full lists of links keep the later ones.
        for _, user in sorted((self._last_visit(user), user) for user in users):
            self._open_history(user)
        for key in keys:
            if key.startswith(_COUNT) and (count := self._counts.get(int.from_bytes(key[1:]))):
                self._open_count(count)
        if _WEIGHTS in keys:
            self._open_weights(self._records.get(_WEIGHTS))
        self._guard_old_records(bool(self._records))

    def advance(self) -> None:
        """Replace a few more records: the blend first, then the histories, and last the counts."""
        if not self._records:
            return
        if self._queue is None:
            self._queue = sorted(self._records)  # It is worked off from its end.
        self._blend.save_start()
        effort = 0.0
        while self._queue and effort < 1:
            if (key := self._queue.pop()).startswith(OLD_HISTORY):
                effort += (key in self._records) / _USERS_PER_EVENT
                self._replace_history(key[1:])
                continue
            if key.startswith(_COUNT):
                effort += 1 / _COUNTS_PER_EVENT
                self._save(self._counts.pop(int.from_bytes(key[1:])).id)
            del self._records[key]
            self.unsaved[key] = None
        self._guard_old_records(bool(self._records))

    def _guard_old_records(self, has_old_records: bool) -> None:
        """While old records remain, drop no item, and replace a history before it is edited.

        A dropped item would come back from its old record at the next restore.
        """
        self.feed.sweeps = not has_old_records
        self.feed.histories.before_edit = self._replace_history if has_old_records else None

    def _replace_history(self, user: bytes) -> None:
        if self._records.pop(OLD_HISTORY + user, None) is None:
            return
        self.unsaved[OLD_HISTORY + user] = None
        entries = self.feed.histories.get(user).copy()
        for id in self.feed.model.slots.ids_of(entries["slot"][entries["strength"] != 0]):
            self._save(id)
        entries["page"] = np.arange(len(entries)) // PAGE_ENTRIES
        self.feed.histories.put(user, entries, entries["page"].tolist())

    def _save(self, id: str) -> None:
        if not self._journal.has_saved(id):
            self._journal.save(id)

    def _last_visit(self, user: bytes) -> int:
        stored = self._records.get(OLD_HISTORY + user)
        return max(each["visit"].max(initial=0) for each in _lists_of(stored)) if stored else 0

    def _open_history(self, user: bytes) -> None:
        feed, stored, lines = self.feed, self._records.get(OLD_HISTORY + user), []
        for (action, strength), own in zip(
            _ACTIONS, _lists_of(stored) if stored else (), strict=False
        ):
            code = feed.histories.action_code(action)
            for index, time, visit in own.tolist():
                if (count := self._counts.get(index)) is not None and visit >= count.born:
                    [slot] = feed.model.claim([count.id])
                    lines.append((float(time), visit, slot, _OLD_PAGE, strength, code, 1, 0))
        entries = np.array(sorted(lines, key=lambda line: line[:2]), ENTRY)
        earlier = feed.histories.get(user)
        if stored:  # A replica may be following a daemon that still writes these records.
            self._link(earlier[earlier["page"] == _OLD_PAGE], entries)
        replace_page(feed, user, _OLD_PAGE, entries)

    def _link(self, earlier: Entries, entries: Entries) -> None:
        step, model = self.feed.step_between(earlier, entries), self.feed.model
        applies = np.array([not self._journal.has_touched(id) for id in step.ids], np.bool_)
        model.apply(step, np.array(model.claim(step.ids), np.int64), applies)

    def _open_count(self, count: OldCount) -> None:
        """Adopt an item's old counts, which also include visitors who have no history."""
        if not self._journal.has_touched(count.id):
            trends = _trends_of(count.levels, count.touched)
            self.feed.model.adopt(
                count.id, count.touched, count.first_liked, trends, count.clicks, count.views
            )

    def _open_weights(self, stored: bytes | None) -> None:
        if stored is None:
            self._blend.start_from(None)
            return
        old, model = _decode_weights(stored), self.feed.model
        self._blend.start_from(_snapshot_of(old))
        if self._sums.saved:
            return
        totals, habits, sums = model.totals, model.habits, old.totals
        totals.visits, totals.next_arrival = sums.visits, sums.next_arrival
        totals.clicks, totals.views = sums.clicks, sums.views
        totals.trends = _trends_of(sums.levels, sums.visits)
        habits.likes, habits.unprompted, habits.by_rank = sums.likes, sums.unprompted, sums.by_rank
        habits.judged, habits.hits = sums.judged, dict(zip(_RANKINGS, sums.hits, strict=False))


def _lists_of(value: bytes) -> list[Entries]:
    stored = _decode_history(value)
    lists = [np.frombuffer(getattr(stored, action), _OLD_ENTRY) for action, _ in _ACTIONS]
    whole = [entry for each in lists for entry in each.tolist()]
    if len({index for index, _, visit in whole if index >= 0 <= visit < 2**62}) < max(
        len(whole), 1
    ):
        raise ValueError("a history is damaged")
    return lists


def _trends_of(levels: list[float], visit: int) -> list[float]:
    trends: list[float] = np.exp2(np.minimum(np.array(levels) - visit / HALF_LIVES, 50)).tolist()
    return trends


def _snapshot_of(old: OldWeights) -> Snapshot:
    if len(old.totals.hits) != bool(old.totals.judged) * len(_RANKINGS):
        raise ValueError("the hit rates are not those of these advisers")
    none = np.zeros((0, 0), np.float32)
    weights = numbers(old.weights, "<f8", CONTEXTS, len(_FEATURES))
    lessons = 256 * (old.totals.visits >= 256)  # A blend trusts its weights from 256 on.
    return Snapshot(lessons, _FEATURES, weights, none, none)
