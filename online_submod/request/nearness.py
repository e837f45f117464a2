"""`min_cosine`: only items that are near the query."""

from typing import Any

from online_submod.inputs import checks
from online_submod.request.similarity import ROUNDING
from online_submod.scope.scope import Scope


def require_nearness(given: Any, scope: Scope) -> None:
    floor, query = checks.number("min_cosine", given, -1, 1) - ROUNDING, scope.query
    if query is None:
        scope.warn("ignored_field", "there is no query, text or like to be near to")
    else:
        scope.require(lambda rows: query.at_least(rows, floor))
