"""The choice of a solver, and which solvers go with which curves."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from unecho.core.errors import warn
from unecho.core.options import Options
from unecho.methods.radon.curves import Stretched
from unecho.methods.radon.definition import Transform
from unecho.methods.radon.operators.toeplitz import CACHE_BYTES
from unecho.methods.radon.solvers.base import Solver, panel_bytes
from unecho.methods.radon.solvers.iterative import IterativeLeastSquares, IterativeSparse
from unecho.methods.radon.solvers.lambda_f import LambdaF
from unecho.methods.radon.solvers.least_squares import LeastSquares
from unecho.methods.radon.solvers.semblance_weighted import SemblanceWeighted
from unecho.methods.radon.solvers.sparse import Sparse
from unecho.methods.radon.solvers.stretched import InStretchedTime
from unecho.methods.radon.solvers.variable_damping import HighResolution, OffsetWeighted

SOLVERS: dict[str, type[Solver]] = {
    "sparse": Sparse,
    "least_squares": LeastSquares,
    "high_resolution": HighResolution,
    "lambda_f": LambdaF,
    "semblance": SemblanceWeighted,
}
"""A solver's dataclass fields are filled from the options of the same names."""

_ITERATIVE: dict[str, type[Solver]] = {
    "sparse": IterativeSparse,
    "least_squares": IterativeLeastSquares,
}
"""What takes their place where the normal equations are not Toeplitz."""

_NOT_ONE_OPERATOR = (
    "its moveout is not proportional to the curvature, so no change of variable makes one operator "
    "serve every frequency"
)
REFUSED = {
    ("high_resolution", "hyperbolic"): "it solves each frequency alone, and a curve that changes "
    "with time mixes the frequencies",
    ("lambda_f", "hyperbolic"): "it solves each frequency alone, and a curve that changes with "
    "time mixes the frequencies",
    ("lambda_f", "fourth_order"): _NOT_ONE_OPERATOR,
    ("lambda_f", "anisotropic"): _NOT_ONE_OPERATOR,
}


class SolverOptions(Options):
    solver: Literal["sparse", "least_squares", "high_resolution", "lambda_f", "semblance"] = (
        "sparse"
    )
    """How the Radon panel is found. `sparse` separates best for its cost, and `least_squares` is
    fastest. docs/radon-methods.md compares all five."""
    damping: float | None = Field(None, ge=1e-4, le=100)
    """The white noise that is added to the normal equations, as a fraction of their diagonal. The
    default is 0.05 for `least_squares`, or 0.01 with `offset_weighted`. For `high_resolution` it
    applies at the strongest curvature, and the default is 0.003."""
    offset_weighted: bool = False
    """Damp the least curvatures most, by Oppert's weights. With `least_squares` it lessens the
    smear of an event towards less moveout, and takes longer. With `high_resolution` it shapes the
    first model, from which the iterations start."""
    iterations: int | None = Field(None, ge=1, le=1000)
    """The number of iterations, for every solver that iterates."""
    threshold: float | None = Field(None, gt=0, le=100)
    """For `sparse`: the strength of the sparsity constraint. For `high_resolution`: the power, as a
    fraction of the greatest, below which a curvature is fully damped."""
    reweighting: Literal["frequency", "band"] | None = None
    """With `high_resolution`, each `frequency` may have its own weights (Sacchi and Ulrych). By
    default all share those of the `band` (Schonewille and Zwartjes), which resists aliasing."""
    truncation: float | None = Field(None, ge=1e-6, lt=1)
    """`lambda_f` drops the singular values below this fraction of the greatest. The default is
    0.1."""
    octaves: int | None = Field(None, ge=1, le=16)
    """`lambda_f` splits the band into at most this many octaves, each with its own operator. The
    default is 10. The published method is 1, which suits narrow-band data."""
    semblance_window_ms: PositiveFloat | None = None
    """The `semblance` solver measures coherence in a window of this length. The default is 40."""

    @model_validator(mode="after")
    def _check_weighting(self) -> Self:
        if self.offset_weighted and self.solver not in ("least_squares", "high_resolution"):
            raise ValueError(
                "offset_weighted needs solver: least_squares or high_resolution. Set one of them, "
                "or remove it"
            )
        return self


def check_pairing(solver: str, curve: str) -> None:
    """Refuse a solver that cannot take the curve."""
    if reason := REFUSED.get((solver, curve)):
        others = [name for name in SOLVERS if (name, curve) not in REFUSED]
        raise ValueError(
            f"solver {solver} cannot take curve {curve}: {reason}. Use curve: t_squared, "
            f"or one of the solvers {', '.join(others)}"
        )


def make_solver(options: SolverOptions, transform: Transform) -> tuple[Solver, dict[str, Any]]:
    """Return the solver, and the value that each of its parameters took."""
    curve, kind = transform.curve, SOLVERS[options.solver]
    inner = curve.inner if isinstance(curve, Stretched) else curve
    if options.offset_weighted and kind is LeastSquares:
        kind = OffsetWeighted
    elif inner.shape(np.ones(1)) is None:
        kind = _ITERATIVE.get(options.solver, kind)
    chosen = ("solver", "offset_weighted") if kind is OffsetWeighted else ("solver",)
    tunable = [name for name in SolverOptions.model_fields if name not in chosen]
    names = [name for name in tunable if name in kind.__dataclass_fields__]
    given = {name: getattr(options, name) for name in tunable if getattr(options, name)}
    if idle := [name for name in given if name not in names]:
        warn(f"solver {options.solver} has no use for {' or '.join(idle)}, which is ignored.")
    solver = kind(**{name: given[name] for name in names if name in given})
    resolved = {name: getattr(solver, name) for name in names}
    return (InStretchedTime(solver) if isinstance(curve, Stretched) else solver), resolved


def operator_bytes(transform: Transform, traces: int) -> int:
    """Peak memory of modelling one gather from its panel."""
    if isinstance(transform.curve, Stretched):
        _, transform = transform.curve.stretch(transform)
    return CACHE_BYTES + 16 * panel_bytes(transform, traces) + 200 * traces * transform.count
