"""Each fast operator and solver against its plain version in `methods.radon.reference`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.methods.radon import dense
from tests.radon_support import flat_and_curved, waves
from tests.support import snr_db
from unecho.core.survey import TimeAxis
from unecho.methods.radon import curves
from unecho.methods.radon.definition import Transform
from unecho.methods.radon.operators.toeplitz import ToeplitzOperator, table_bytes
from unecho.methods.radon.reference import operators as plain
from unecho.methods.radon.reference import solvers as reference
from unecho.methods.radon.solvers import iterative, semblance_weighted, variable_damping
from unecho.methods.radon.solvers.base import Gathers
from unecho.methods.radon.solvers.iterative import IterativeLeastSquares
from unecho.methods.radon.solvers.lambda_f import LambdaF, lambda_f_panels, panel_lambdas
from unecho.methods.radon.solvers.least_squares import LeastSquares
from unecho.methods.radon.solvers.semblance_weighted import SemblanceWeighted
from unecho.methods.radon.solvers.stretched import InStretchedTime
from unecho.methods.radon.solvers.variable_damping import HighResolution, OffsetWeighted
from unecho.methods.radon.zone import Zone
from unecho.methods.simd import lanes

OFFSET = np.sort(np.random.default_rng(0).uniform(50, 1600, 27))
WEIGHT = np.linspace(1, 0.5, len(OFFSET))
DATA = sum(flat_and_curved(OFFSET)).astype("f4")
TIME = TimeAxis(0, 0.004, 300)
PARABOLA, FOURTH = curves.Parabolic(1600), curves.FourthOrder(1600, 0.7, 1.4)


def gathers_of(data, offset=OFFSET, weight=WEIGHT):
    return Gathers(data[None].astype("f4"), np.ones((1, *data.shape), bool), offset, weight)


GATHERS = gathers_of(DATA)


class Problem:
    """One gather and one transform, in the forms that the fast and the plain versions take."""

    def __init__(self, curve=PARABOLA, transform=None, data=DATA):
        self.transform = transform or Transform(curve, -0.06, 0.26, 23, TIME, (0, 60))
        self.operator = self.transform.operator(OFFSET)
        self.period = period = self.operator.spectral.period
        self.band = period.length, period.bins
        self.frequency = np.arange(period.bins.start, period.bins.stop) / period.duration
        self.delays = self.transform.curve.delays(OFFSET, self.transform.curvatures)
        self.matrices = plain.shift_matrices(self.delays, self.frequency)
        self.data = plain.spectra(data.astype(float), *self.band)
        self.given = self.matrices, self.data, WEIGHT

    def solve(self, solver):
        return solver.solve(self.transform, self.operator, GATHERS)[0]

    def match(self, solver, spectra):
        return snr_db(self.solve(solver), plain.signals(spectra, *self.band))


@given(
    st.integers(2, 150), st.integers(1, 40), st.floats(-1, 0.5), st.floats(0.01, 2), st.booleans()
)
def test_the_non_uniform_fft_is_the_matrix_to_single_precision(count, traces, first, span, signed):
    random = np.random.default_rng(count)
    shape = random.uniform(-signed, 1, traces)
    transform = Transform(PARABOLA, first, first + span, count, TimeAxis(0, 0.004, 60), (20, 45))
    fast = ToeplitzOperator(transform, shape)
    period, frequencies = fast.period, fast.band.count
    frequency = np.arange(period.bins.start, period.bins.stop) / period.duration
    matrices = plain.shift_matrices(np.outer(shape, transform.curvatures), frequency)
    model, data = (random.normal(size=(frequencies, n, 2)) @ [1, 1j] for n in (count, traces))
    weight = random.uniform(0.1, 1, traces)
    pairs = [
        (fast.forward(lanes.pack(model)), np.einsum("fxq,fq->fx", matrices, model)),
        (
            fast.adjoint(lanes.pack(data), weight),
            np.einsum("fxq,fx->fq", matrices.conj(), data * weight),
        ),
    ]
    for packed, exact in pairs:
        found = lanes.unpack(packed)[:frequencies, : exact.shape[1]]
        assert np.linalg.norm(found - exact) < 3e-6 * np.linalg.norm(exact)
    padded = 60 + int((max(transform.last, 0) - min(first, 0)) / 0.004) + 64
    if not signed:
        assert fast._interpolation.weights.nbytes <= table_bytes(transform, traces, padded)


def test_a_zone_that_changes_with_time_weights_the_panel_sample_by_sample():
    problem, zone = Problem(), Zone(((0.3, 0.16), (0.9, 0.06)), taper=0.04)
    panel = plain.signals(reference.least_squares(*problem.given, 0.05), *problem.band)
    panel *= zone.weights(problem.transform.curvatures, problem.operator.intercepts)
    data = np.einsum("fxq,fq->fx", problem.matrices, plain.spectra(panel, *problem.band))
    [[found]] = LeastSquares(0.05).model(problem.transform, GATHERS, [zone])
    assert snr_db(found, plain.signals(data, *problem.band)[:, :300]) > 45


@pytest.mark.parametrize("curve", [PARABOLA, curves.Linear(1600), curves.FosterMosher(1600, 900)])
@pytest.mark.parametrize("damping", [0.001, 0.05, 1])
def test_levinson_gives_the_damped_least_squares_solution(curve, damping):
    problem = Problem(curve)
    model = reference.least_squares(*problem.given, damping)
    assert problem.match(LeastSquares(damping), model) > 55


def test_the_lightest_damping_still_fits_with_hundreds_of_curvatures():
    transform = Transform(PARABOLA, -0.06, 0.26, 700, TIME, (0, 75))
    [[found]] = LeastSquares(1e-4).model(transform, GATHERS, [None])
    assert snr_db(found, DATA) > 30


@pytest.mark.parametrize(
    ("curve", "reweighting", "weighted"),
    [
        *((curve, name, False) for curve in (PARABOLA, FOURTH) for name in ("frequency", "band")),
        (PARABOLA, "band", True),
    ],
)
def test_high_resolution_is_the_iteration_of_sacchi_and_ulrych(
    curve, reweighting, weighted, monkeypatch
):
    problem, solver = Problem(curve), HighResolution(3, 0.003, 0.01, reweighting, weighted)
    model = reference.high_resolution(
        *problem.given,
        iterations=3,
        damping=0.003,
        threshold=0.01,
        whole_band=reweighting == "band",
        weighted_start=weighted,
    )
    assert problem.match(solver, model) > (30 if reweighting == "band" else 15)
    monkeypatch.setattr(variable_damping, "_STEPS", 25)
    assert problem.match(solver, model) > 50
    if weighted:
        assert problem.match(HighResolution(3, 0.003, 0.01, reweighting), model) < 45


@pytest.mark.parametrize("curve", [PARABOLA, FOURTH])
def test_offset_weighted_damping_falls_with_curvature(curve):
    problem = Problem(curve)
    assert problem.match(OffsetWeighted(0.01), reference.offset_weighted(*problem.given, 0.01)) > 50


def test_iterative_least_squares_converges_on_the_damped_solution():
    problem = Problem(FOURTH)
    model = reference.least_squares(*problem.given, 0.05)
    assert problem.match(IterativeLeastSquares(0.05), model) > 28


@pytest.mark.parametrize("by_velocity", [False, True])
def test_the_hyperbolic_operator_and_its_solvers_are_those_of_the_matrix(by_velocity):
    time, offset, weight = TimeAxis(0.3, 0.004, 110), OFFSET[::3], WEIGHT[::3]
    curve = curves.Hyperbolic(1600, by_velocity, 0.45)
    transform = Transform(curve, 0, 0.35 if by_velocity else 0.12, 6, time, (0, 80))
    terms = curve.terms(offset, transform.curvatures)
    matrix = plain.hyperbolic_matrix(*terms, time.values, transform.band)
    operator = transform.operator(offset)
    panel = waves(np.linspace(0.42, 0.5, 6), times=time.values) * np.c_[[0, 1, 0, 0, -1, 0.5]]
    gather = np.tensordot(matrix, panel)
    assert snr_db(operator.forward(panel[None].astype("f4"))[0], gather) > 45
    gathers = gathers_of(gather, offset, weight)
    found = IterativeLeastSquares(0.05, 30).solve(transform, operator, gathers)[0]
    assert snr_db(found, dense.time_domain_least_squares(matrix, gather, weight, 0.05)) > 40

    damping = iterative._trace_damping(0.5, weight)
    pair = iterative._RealPair(
        transform, operator, iterative.trace_preconditioner(transform, operator.fan, 1.5, damping)
    )
    step = dense.iterative_sparse_descent(
        matrix, gather, weight, operator.fan, interval=0.004, scale=1.5, damping=0.5
    )
    assert snr_db(pair.unpack(pair.descend(gathers.data[0])), step) > 35


def test_a_solver_in_stretched_time_is_that_solver_between_two_resamplings():
    curve = curves.Stretched(1600, PARABOLA, 0.7, 0.3)
    transform = Transform(curve, -0.06, 0.26, 23, TIME, (0, 60))
    stretch, inner = curve.stretch(transform)

    def solve(gather):
        problem = Problem(transform=inner, data=gather)
        model = reference.least_squares(*problem.given, 0.05)
        return plain.signals(model, *problem.band)[:, : gather.shape[1]]

    exact = dense.in_stretched_time(solve, DATA, TIME.values, stretch.axis.values, 0.7)
    found = InStretchedTime(LeastSquares(0.05)).panels(transform, GATHERS)[0]
    inside = (TIME.values > 0.35) & (TIME.values < 1)
    assert snr_db(found[:, inside], exact[:, inside]) > 40


@pytest.mark.parametrize("truncation", [1e-3, 0.1])
def test_lambda_f_is_the_truncated_minimum_norm_solution_of_ursin(truncation):
    problem, solver = Problem(), LambdaF(truncation, octaves=1)
    [(octave, _)] = solver.factors(problem.transform, problem.period, GATHERS)
    lambdas = octave.middle + np.r_[-octave.upper[::-1], octave.upper]
    np.testing.assert_allclose(lambdas[[0, -1]], [-0.06 * 60, 0.26 * 60], rtol=0.01)
    shape = PARABOLA.shape(OFFSET)
    model, matrix = reference.lambda_f(shape, lambdas, problem.data, WEIGHT, truncation)
    beyond = np.clip(0.5 + (lambdas - 0.08 * problem.frequency[:, None]) / octave.spacing, 0, 1)
    found = solver.model(problem.transform, GATHERS, [None, Zone(((0, 0.08),))])
    for gather, part in zip(found, (model, model * beyond), strict=True):
        assert snr_db(gather[0], plain.signals(part @ matrix.T, *problem.band)[:, :300]) > 50

    lambdas, (length, bins) = panel_lambdas(problem.transform), problem.band
    model, _ = reference.lambda_f(shape, lambdas, problem.data, WEIGHT, truncation)
    panel = lambda_f_panels(problem.transform, GATHERS, truncation, length)[0, :, bins].T
    assert np.linalg.norm(panel - model) < 1e-3 * np.linalg.norm(model)


def test_the_panel_of_lambda_f_models_the_gather():
    problem = Problem()
    assert snr_db(problem.operator.forward(problem.solve(LambdaF(0.01))[None])[0], DATA) > 15


def test_semblance_is_the_sweeps_of_ng_and_perz(monkeypatch):
    problem = Problem()
    length, bins = problem.band
    exact = reference.semblance_weighted(
        np.pad(DATA.astype(float), ((0, 0), (0, length - 300))),
        problem.delays,
        WEIGHT,
        interval=0.004,
        bins=bins,
        window=11,
        iterations=5,
        last_damping=0.5,
    )
    assert snr_db(problem.solve(SemblanceWeighted(5, 44)), exact) > 25
    monkeypatch.setattr(semblance_weighted, "_SAMPLES_A_PERIOD", 30)
    assert snr_db(problem.solve(SemblanceWeighted(5, 44)), exact) > 40


def test_semblance_puts_an_event_on_its_own_curvature_with_its_own_amplitude():
    transform = Transform(PARABOLA, -0.1, 0.3, 21, TIME, (0, 70))
    panel = SemblanceWeighted().panels(transform, GATHERS)[0]
    energy = (panel**2).sum(axis=1)
    assert energy[[5, 12, 13, 15]].sum() > 0.95 * energy.sum()
    assert panel[[5, 5, 15], [125, 200, 150]] == pytest.approx(1, abs=0.1)
