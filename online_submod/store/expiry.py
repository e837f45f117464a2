"""When items expire."""

import heapq
import math


class Expiry:
    """A heap of deadlines by row. An outdated entry stays until it is popped, and is skipped."""

    def __init__(self) -> None:
        self._deadlines: dict[int, float] = {}
        self._heap: list[tuple[float, int]] = []

    def __len__(self) -> int:
        return len(self._deadlines)

    def get(self, row: int) -> float:
        return self._deadlines.get(row, math.inf)

    def set(self, row: int, deadline: float) -> None:
        if deadline == math.inf:
            self._deadlines.pop(row, None)
        elif deadline != self._deadlines.get(row):
            self._deadlines[row] = deadline
            heapq.heappush(self._heap, (deadline, row))
        if len(self._heap) > 2 * len(self._deadlines) + 64:
            self._heap = sorted((deadline, row) for row, deadline in self._deadlines.items())

    def due(self, now: float) -> list[int]:
        """Return the rows whose deadline is `now` or earlier. They stay due until it is changed."""
        if not self._heap or self._heap[0][0] > now:
            return []
        due = {}
        while self._heap and self._heap[0][0] <= now:
            deadline, row = heapq.heappop(self._heap)
            if self._deadlines.get(row) == deadline:
                due[row] = deadline
        for row, deadline in due.items():
            heapq.heappush(self._heap, (deadline, row))
        return list(due)
