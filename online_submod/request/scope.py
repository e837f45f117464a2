"""A released import path. The code is in `online_submod.scope.scope`."""

from online_submod.scope.scope import RuleWarning, Scope

__all__ = ["RuleWarning", "Scope"]
