"""Count what a follower has done, and log each refusal and each kind of note."""

from collections import Counter, defaultdict

import structlog

from online_submod_daemon.follow.translation import TranslatedBatch

logger = structlog.get_logger()

MAX_NOTES = 100


class Tally:
    """The totals of one process. Each distinct note is logged once, up to `MAX_NOTES` of them."""

    def __init__(self) -> None:
        self.counts = Counter(records=0, refused=0)
        self.by_partition: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._noted: set[str] = set()

    def add(self, batch: TranslatedBatch) -> None:
        self.counts.update(batch.counts)
        for note, where in batch.remarks.firsts.items():
            if note not in self._noted and len(self._noted) < MAX_NOTES:
                self._noted.add(note)
                logger.info("note", note=note, first_at=where)
        for letter in batch.letters:
            logger.warning("record_refused", code=letter.code, cause=letter.message)
