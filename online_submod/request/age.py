"""`max_age_s`: only items that were published recently."""

import operator
from typing import Any

from online_submod.inputs import checks
from online_submod.scope.scope import ColumnTest, Scope


def limit_age(given: Any, scope: Scope) -> None:
    oldest = scope.now - checks.number("max_age_s", given, 0)
    scope.require(ColumnTest(scope.published, operator.ge, oldest))
