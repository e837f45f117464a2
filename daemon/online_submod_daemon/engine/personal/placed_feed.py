"""A personal feed whose histories' keys say which shard they belong to."""

import online_submod as osm
from online_submod.personal import USER_KEY_BYTES
from online_submod_daemon.engine.shards.placement import history_key


class PlacedFeed(osm.PersonalFeed):
    """Keeps each history under its `history_key`.

    A history from release 0.2.0 is under its bare `user_key`, and is called **unplaced**. No name
    is stored, so it gets its full key only with its user's next write. Until then `import` cannot
    tell its shard, and gives every shard a copy.
    """

    def key_of(self, user: object) -> bytes:
        key = history_key(str(user))
        is_unplaced = key not in self.histories and key[:USER_KEY_BYTES] in self.histories
        return key[:USER_KEY_BYTES] if is_unplaced else key

    def place(self, key: bytes) -> bool:
        """Move the user's unplaced history to this key. Returns whether there was one."""
        histories, bare = self.histories, key[:USER_KEY_BYTES]
        if bare not in histories:
            return False
        entries = histories.get_to_edit(bare)
        if key not in histories:  # An export made before `HistoryPlaced` arrived has both.
            histories.put(key, entries, set(entries["page"].tolist()))
        histories.erase(bare)
        return True

    def count_placed(self) -> int:
        return sum(len(key) > USER_KEY_BYTES for key in self.histories)
