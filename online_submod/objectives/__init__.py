"""The set functions that a select can maximise, by name."""

from online_submod.objectives.base import Objective, QuadraticObjective
from online_submod.objectives.coverage import Coverage
from online_submod.objectives.facility_location import FacilityLocation
from online_submod.objectives.feature_based import FeatureBased
from online_submod.objectives.logdet import LogDet
from online_submod.objectives.mmr import MaximalMarginalRelevance

OBJECTIVES: dict[str, type[Objective]] = {
    "logdet": LogDet,
    "coverage": Coverage,
    "facility_location": FacilityLocation,
    "feature_based": FeatureBased,
    "mmr": MaximalMarginalRelevance,
}

__all__ = ["OBJECTIVES", "Coverage", "LogDet", "Objective", "QuadraticObjective"]
