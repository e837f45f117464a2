"""`user`: whose list this is. It leaves out what they have already met."""

from typing import Any

from online_submod.request.scope import Scope


def leave_out_history(user: Any, scope: Scope) -> None:
    if scope.audience is None:
        scope.warn("ignored_field", "this feed is not personal, so it keeps no histories")
    else:
        scope.viewer = scope.audience.viewer(user, scope.now)
        scope.bar(scope.viewer.met, "history")
