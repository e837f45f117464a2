"""What a team might run in place of the personal feed. No code here is the feed's own.

Each rival gives, for every visit, 1 for a hit, 0 for a miss, or -1 if it knows nothing of the user.
"""

from collections.abc import Sequence

import numba
import numpy as np
from implicit.cpu.als import AlternatingLeastSquares
from scipy.sparse import csr_matrix

from online_submod_daemon.evaluation.replay import unscored
from online_submod_daemon.evaluation.trending import tops_hold
from online_submod_daemon.files.interactions.visits import Visit

K = 10
FORMS = ("plain", "recent", "sequential")
FOLDED = (1000, 20, 5)  # How many of a user's latest items make their factors.
REFITS = 20


def coded(visits: Sequence[Visit]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's user and item, numbered as they first appear, and where each visit starts."""
    users: dict[str, int] = {}
    items: dict[str, int] = {}
    pairs = [
        (users.setdefault(visit.user, len(users)), items.setdefault(item, len(items)))
        for visit in visits
        for item in visit.items
    ]
    return *np.array(pairs).T.copy(), np.cumsum([0, *(len(visit.items) for visit in visits)])


def als(visits: Sequence[Visit], factors: int, regularization: float, alpha: float) -> np.ndarray:
    """Refitted along the log, each time from the last fit. A user is folded in at every visit.

    There is a column for each of FOLDED.
    """
    users, items, starts = coded(visits)
    hits, random = np.full((len(visits), len(FOLDED)), -1), np.random.default_rng(0)
    edges = np.linspace(unscored(visits), len(visits), REFITS + 1).astype(int)
    had: list[list[int]] = [[] for _ in range(users.max() + 1)]
    fitted = [np.zeros((0, factors), np.float32)] * 2
    for number in range(len(visits)):
        start, end = starts[number : number + 2]
        if number and number in edges:
            likes = csr_matrix((np.ones(start, np.float32), (users[:start], items[:start])))
            steps = 4 if len(fitted[0]) else 15
            model = AlternatingLeastSquares(
                factors, regularization, alpha, iterations=steps, num_threads=1
            )
            model.user_factors, model.item_factors = (
                np.vstack([old, 0.01 * random.random((size - len(old), factors), np.float32)])
                for old, size in zip(fitted, likes.shape, strict=True)
            )
            model.fit(likes, show_progress=False)
            fitted = [model.user_factors, model.item_factors]
            gram = fitted[1].T @ fitted[1] + regularization * np.eye(factors, dtype=np.float32)
        history, wanted, vectors = had[users[start]], items[start:end].tolist(), fitted[1]
        if known := [item for item in history if item < len(vectors)]:
            # The model's `recalculate_user`, without a sparse matrix to build for each visit.
            tastes = [
                np.linalg.solve(gram + (alpha - 1) * own.T @ own, alpha * own.sum(axis=0))
                for own in (vectors[known[-count:]] for count in FOLDED)
            ]
            scores = np.array([vectors @ taste for taste in tastes])
            scores[:, known] = -np.inf
            hits[number] = tops_hold(scores, wanted, K)
        history += wanted
    return hits


def neighbours(visits: Sequence[Visit], size: int, half_life: float) -> np.ndarray:
    """A column for each of FORMS: the votes of the `size` users with the most alike histories."""
    users, items, starts = coded(visits)
    by_user, by_item = (np.argsort(codes, kind="stable") for codes in (users, items))
    firsts = (np.cumsum([0, *np.bincount(codes)]) for codes in (users, items))
    when = np.repeat(np.arange(len(visits)), np.diff(starts))[by_user]
    lists = items[by_user], when, users[by_item], *firsts
    return _neighbours(users, items, starts, unscored(visits), lists, size, half_life)


@numba.njit(cache=True)
def _neighbours(users, items, starts, scored_from, lists, size, half_life):
    """Histories and readers lie end to end. `lengths` and `counts` say how much of each is past."""
    histories, when, readers, history_at, readers_at = lists
    lengths, counts = np.zeros(len(history_at), np.int64), np.zeros(len(readers_at), np.int64)
    hits = np.full((len(starts) - 1, 3), -1)
    fading = 0.5 ** (np.arange(len(starts)) / half_life)
    for visit in range(len(starts) - 1):
        user, wanted = users[starts[visit]], items[starts[visit] : starts[visit + 1]]
        own = histories[history_at[user] : history_at[user] + lengths[user]]
        if visit >= scored_from and len(own):
            likeness, anchors = np.zeros(len(lengths)), np.zeros(len(counts))
            for back, item in enumerate(own[::-1][:20]):
                weight = 1 / (np.sqrt(1 + back) * np.log(2 + counts[item]))
                anchors[item] = weight * 0.5**back
                for other in readers[readers_at[item] : readers_at[item] + counts[item]][-size:]:
                    likeness[other] += (other != user) * weight / np.sqrt(lengths[other])
            alike, votes = np.flatnonzero(likeness), np.zeros((3, len(counts)))
            for other in alike[np.argsort(-likeness[alike])[:size]]:
                end = history_at[other] + lengths[other]
                start = max(history_at[other], end - 100)
                for at in range(start, end):
                    votes[0, histories[at]] += likeness[other]
                    votes[1, histories[at]] += likeness[other] * fading[visit - when[at]]
                    if anchors[histories[at]]:
                        vote = anchors[histories[at]] / np.sqrt(lengths[other])
                        for near in range(start, end):
                            votes[2, histories[near]] += vote / (1 + abs(near - at))
            for form in range(3):
                tally = votes[form]
                tally[own] = 0
                if tally.any():
                    best = wanted[0]
                    for item in wanted:
                        if (tally[item], item) > (tally[best], best):
                            best = item
                    ahead = (tally[:best] > tally[best]).sum() + (
                        tally[best + 1 :] >= tally[best]
                    ).sum()
                    hits[visit, form] = tally[best] > 0 and ahead < K
        lengths[user] += len(wanted)
        for item in wanted:
            counts[item] += 1
    return hits
