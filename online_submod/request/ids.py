"""`candidates` and `exclude`: rules that name items. Ids that are not live are ignored."""

from typing import Any

import numpy as np

from online_submod.scope.scope import Scope


def take_only(candidates: Any, scope: Scope) -> None:
    """Restrict the scope to the candidates. Scores given with them replace the stored ones."""
    rows, scores = scope.rows.chosen("candidates", candidates)
    scope.candidates = np.unique(rows)
    if scores is not None:
        scope.scores, scope.own_scores = scope.scores.copy(), True
        scope.scores[rows], scope.rescored = scores, scope.candidates


def leave_out(ids: Any, scope: Scope) -> None:
    scope.bar(scope.rows.chosen("exclude", ids)[0])
