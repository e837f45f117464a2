"""The set functions that a select can maximise, by name."""

from online_submod.objectives.base import Objective, QuadraticObjective
from online_submod.objectives.coverage import Coverage
from online_submod.objectives.logdet import LogDet

OBJECTIVES: dict[str, type[Objective]] = {"logdet": LogDet, "coverage": Coverage}

__all__ = ["OBJECTIVES", "Coverage", "LogDet", "Objective", "QuadraticObjective"]
