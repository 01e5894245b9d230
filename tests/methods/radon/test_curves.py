import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.radon_support import waves
from tests.support import ricker, snr_db
from unecho.core.survey import TimeAxis
from unecho.methods.radon import curves, focusing
from unecho.methods.radon.definition import Transform, alias_frequency, curvature_step
from unecho.methods.radon.stretch import Stretch
from unecho.synthetic import Model

FAR, FOCUS = 1500.0, 0.7
PARABOLA = curves.Parabolic(FAR)
CURVES = {
    "linear": curves.Linear(FAR),
    "parabolic": PARABOLA,
    "foster_mosher": curves.FosterMosher(FAR, 900),
    "shifted_hyperbola": curves.ShiftedHyperbola(FAR, 700, 0.98),
    "hyperbolic": curves.Hyperbolic(FAR, False, FOCUS),
    "hyperbolic by velocity": curves.Hyperbolic(FAR, True, FOCUS),
    "t_squared": curves.Stretched(FAR, PARABOLA, FOCUS, 0.4),
    "fourth_order": curves.Stretched(FAR, curves.FourthOrder(FAR, FOCUS, 1.3), FOCUS, 0.4),
    "anisotropic": curves.Stretched(FAR, curves.Anisotropic(FAR, FOCUS, 0.15), FOCUS, 0.4),
}


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize(("start", "traces", "count"), [(0, 7, 19), (0.2, 21, 6), (-0.1, 16, 33)])
def test_the_adjoint_passes_the_dot_test(name, start, traces, count):
    random = np.random.default_rng(traces)
    transform = Transform(CURVES[name], -0.05, 0.3, count, TimeAxis(start, 0.004, 251), (3, 70))
    operator = transform.operator(np.sort(random.uniform(-FAR, FAR, traces)))
    panels = random.normal(size=(2, count, len(operator.intercepts))).astype("f4")
    modelled = operator.forward(panels)
    gathers = (modelled / modelled.std() + random.normal(size=modelled.shape)).astype("f4")
    there = np.vdot(modelled.astype(float), gathers)
    assert np.vdot(panels.astype(float), operator.adjoint(gathers)) == pytest.approx(there, 1e-4)


@pytest.mark.parametrize("name", CURVES)
def test_a_point_in_the_panel_becomes_an_event_on_its_curve(name):
    time, offset = TimeAxis(0.1, 0.004, 250), np.linspace(-600, FAR, 12)
    transform = Transform(CURVES[name], 0, 0.24, 5, time, (0, 75))
    operator, panel = transform.operator(offset), np.zeros((1, 5, time.count), "f4")
    panel[0, 3] = ricker(time.values - FOCUS, 18)
    arrival = FOCUS + transform.curve.delays(offset, transform.curvatures)[:, 3]
    gather = operator.forward(operator.from_time(panel))[0]
    np.testing.assert_allclose(time.values[gather.argmax(axis=1)], arrival, atol=0.0021)
    np.testing.assert_allclose(gather.max(axis=1), 1, atol=0.07)


@pytest.mark.parametrize("name", CURVES)
def test_a_curvature_gives_back_the_moveout_that_it_came_from(name):
    curve, moveouts = CURVES[name], np.linspace(0, 0.3, 7)
    found = curve.delays(np.array([FAR]), curve.of_moveout(moveouts, FOCUS))[0]
    np.testing.assert_allclose(found, moveouts, atol=1e-6)


def ray_traced(layers, far):
    """Offsets, the deepest reflection's times, and the velocity function."""
    offsets = {"first": 0, "spacing": far / 30, "count": 31}
    model = Model({"layers": [*layers, {"vp": 4000}], "cdps": {"offsets": offsets}})
    record = model.record()
    return record.offset, record.arrivals.time[:, len(layers) - 1], model.velocities()


def worst_ms(curve, offset, time, velocity):
    curvature = curve.of_slowness(np.array([1 / velocity]), time[0])
    return 1000 * np.abs(time[0] + curve.delays(offset, curvature)[:, 0] - time).max()


def stretched(inner, time):
    return curves.Stretched(inner.reference_offset, inner, time, time)


def test_the_hyperbolic_curves_are_exact_under_one_layer():
    offset, time, _ = ray_traced([{"thickness": 1000, "vp": 2000}], 4000)
    exact = [
        curves.Hyperbolic(4000, True, 1.0),
        stretched(curves.Parabolic(4000), 1.0),
        curves.FosterMosher(4000, 2000),
        curves.ShiftedHyperbola(4000, 1000, 1.0),
    ]
    assert max(worst_ms(curve, offset, time, 2000) for curve in exact) < 0.01
    assert worst_ms(curves.Parabolic(4000), offset, time, 2000) > 100


def test_castles_curves_follow_rays_through_layers_that_bend_a_hyperbola():
    speeds = np.array([1500, 2200, 3000])
    offset, time, (_, rms, _) = ray_traced([{"thickness": 700, "vp": v} for v in speeds], 2500)
    lapse, intercept = 1400 / speeds, time[0]
    castle = (lapse @ speeds**4.0) * lapse.sum() / (lapse @ speeds**2.0) ** 2
    times = np.linspace(0, intercept, 2000)
    squares = speeds[np.searchsorted(np.cumsum(lapse), times).clip(max=2)] ** 2.0
    sampled = np.sqrt(np.cumsum(squares) / np.arange(1, 2001))
    assert focusing.heterogeneity(times, sampled, intercept) == pytest.approx(castle, 0.01)

    hyperbola = worst_ms(stretched(curves.Parabolic(2500), intercept), offset, time, rms[-1])
    fourth = stretched(curves.FourthOrder(2500, intercept, castle), intercept)
    assert worst_ms(fourth, offset, time, rms[-1]) < 2 < 7 < hyperbola
    shifted = curves.ShiftedHyperbola(2500, rms[-1] * intercept / 2, castle)
    fitted = intercept + (time[-1] - intercept) * shifted.shape(offset)
    assert np.abs(fitted - time).max() < 0.0005


def test_the_anisotropic_curve_follows_rays_in_a_vti_layer():
    layer = {"thickness": 1000, "vp": 2500, "epsilon": 0.2, "delta": 0.05}
    offset, time, _ = ray_traced([layer], 2000)
    velocity, eta = 2500 * np.sqrt(1.1), 0.15 / 1.1
    anisotropic = stretched(curves.Anisotropic(2000, time[0], eta), time[0])
    assert worst_ms(anisotropic, offset, time, velocity) < 4
    assert worst_ms(stretched(curves.Parabolic(2000), time[0]), offset, time, velocity) > 20


def test_the_stretch_keeps_shallow_data_and_filters_what_it_cannot_hold():
    time = TimeAxis(0, 0.004, 500)
    shallow = waves(np.array([0.2, 0.7, 1.8]), times=time.values)[None].astype("f4")
    stretch = Stretch(time, 1.0, 0.15, 70)
    assert snr_db(stretch.undo(stretch.apply(shallow)), shallow) > 45
    tone = np.sin(2 * np.pi * 60 * time.values) * np.exp(-(((time.values - 0.3) / 0.05) ** 2))
    coarse = Stretch(time, 1.0, 1.0, 70).apply(tone[None, None].astype("f4"))
    assert np.abs(coarse).max() < 0.01


@given(st.floats(500, 8000), st.integers(20, 200), st.floats(20, 120), st.floats(0.1, 2))
def test_the_sampling_criteria_are_those_of_the_thesis(far, traces, frequency, span):
    offset = np.linspace(100, far, traces)
    spacing = offset[1] - offset[0]
    assert curvature_step(offset, frequency) == pytest.approx(1 / (frequency * (far - 100)))
    assert alias_frequency(offset, span) == pytest.approx(1 / (spacing * span))
    assert alias_frequency(offset**2, span) == pytest.approx(1 / (2 * far * spacing * span), 0.03)
