"""What a destination holds already, and so which feeds it cannot take."""

from collections.abc import Iterable, Sequence

from online_submod_daemon.engine.state import storage
from online_submod_daemon.protocol.values import quote
from online_submod_daemon.transfer import TransferError
from online_submod_daemon.transfer.rehearsal import Arrival
from online_submod_daemon.transfer.tally import feed_of, kind_of

_MOST_NAMED = 5


class Residents:
    """The destination's feeds, and the privacy ledgers of those that were dropped there."""

    def __init__(self) -> None:
        self.feeds: set[str] = set()
        self._ledgers: dict[str, bytes] = {}

    def load(self, changes: Iterable[tuple[bytes, bytes | None]]) -> None:
        for key, value in changes:
            kind = kind_of(key)
            if kind == storage.HEADER and value is None:
                self.feeds.discard(feed_of(key))
            elif kind == storage.HEADER:
                self.feeds.add(feed_of(key))
            elif kind == storage.SPENT and value is not None:
                self._ledgers[feed_of(key)] = value

    def admit(self, arrivals: Sequence[Arrival], where: str) -> None:
        """Add the arriving feeds. Raises `TransferError` if one would replace a feed or ledger."""
        if taken := [each.name for each in arrivals if each.name in self.feeds]:
            raise TransferError(
                f"{where} already has {_listed(taken)}, and import overwrites nothing; "
                "import elsewhere, choose another feed with --feed, or drop what is there"
            )
        if spent := [each.name for each in arrivals if self._displaces_ledger(each)]:
            raise TransferError(
                f"{where} keeps what was spent by the dropped private {_listed(spent)}, and the "
                "file's ledger would take its place; import into a new --state-dir or --prefix"
            )
        self.feeds.update(each.name for each in arrivals if each.exists)

    def _displaces_ledger(self, arrival: Arrival) -> bool:
        """Whether the feed brings private spending that does not include the ledger kept here."""
        kept = self._ledgers.get(arrival.name)
        brings_own = arrival.was_private or arrival.ledger is not None
        return kept is not None and brings_own and arrival.ledger != kept


def _listed(names: Sequence[str]) -> str:
    listed = ", ".join(map(quote, names[:_MOST_NAMED]))
    more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
    return f"feed{'s' * (len(names) > 1)} {listed}{more}"
