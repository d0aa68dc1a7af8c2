"""Selection of the evaluator for a modulation and its impairments."""

from functools import lru_cache

from symber.analysis.evaluators.impaired import ImpairedEvaluator
from symber.analysis.evaluators.planar import PlanarEvaluator
from symber.analysis.evaluators.separable import SeparableEvaluator
from symber.model.geometry import Geometry, SeparableGeometry
from symber.model.impairments import Impairments, validate_impairments
from symber.model.modulation import ModulationLike, get_geometry


@lru_cache(maxsize=256)
def _create_ideal_evaluator(geometry: Geometry) -> SeparableEvaluator | PlanarEvaluator:
    return SeparableEvaluator(geometry) if isinstance(geometry, SeparableGeometry) else PlanarEvaluator(geometry)


def create_evaluator(x: ModulationLike) -> SeparableEvaluator | PlanarEvaluator:
    """Return the evaluator of the ideal receiver."""
    return _create_ideal_evaluator(get_geometry(x))


def create_error_rate_evaluator(
    x: ModulationLike, impairments: Impairments | None
) -> SeparableEvaluator | PlanarEvaluator | ImpairedEvaluator:
    impairments = None if impairments is None else validate_impairments(impairments, x)
    return ImpairedEvaluator(get_geometry(x), impairments) if impairments else create_evaluator(x)
