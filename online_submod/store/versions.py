"""The versions that writers give items, so that a late write cannot undo a newer one."""

from collections import OrderedDict

from online_submod.store.table import Id

MAX_DELETED = 100_000


class Versions:
    """The versions of the live items, and of the `MAX_DELETED` most recently deleted ones."""

    def __init__(self) -> None:
        self.live: dict[Id, int] = {}
        self._deleted: OrderedDict[Id, int] = OrderedDict()

    def __len__(self) -> int:
        return len(self.live) + len(self._deleted)

    def is_late(self, id: Id, version: int | None) -> bool:
        return version is not None and version < self.live.get(id, self._deleted.get(id, version))

    def write(self, id: Id, version: int | None) -> None:
        """Record a write. One without a version keeps the item's last version."""
        deleted = self._deleted.pop(id, None)
        if (latest := deleted if version is None else version) is not None:
            self.live[id] = latest

    def delete(self, id: Id, version: int | None) -> None:
        """Record a delete. One without a version leaves the item's last version behind."""
        last = self.live.pop(id, None)
        if (latest := last if version is None else version) is not None:
            self._deleted[id] = latest
            self._deleted.move_to_end(id)
            if len(self._deleted) > MAX_DELETED:
                self._deleted.popitem(last=False)
