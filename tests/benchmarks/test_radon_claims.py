"""The claims of the Radon papers that hold, on the gathers of docs/experiments.md."""

import numpy as np
import pytest

from benchmarks.papers import (
    close_events,
    five_solvers,
    interfering,
    lambda_f_field,
    long_offsets,
    salt,
    salt_gather,
)
from benchmarks.papers.radon_gathers import first_gather
from tests.support import snr_db, whole
from unecho.methods.radon.demultiple import Demultiple


def test_the_salt_gather_has_the_published_intercepts():
    for name, published in salt_gather.PUBLISHED.items():
        assert salt_gather.event(name)[0][0] == pytest.approx(published, abs=1e-4)


def test_the_salt_gather_and_its_primary_alone_focus_best_at_the_published_depth():
    for names in ["PPPP"], salt_gather.PUBLISHED:
        shallow, published, deep = (
            salt_gather.focusing(names, curve="foster_mosher", focus_depth=z)[1]
            for z in (3600, 4800, 6000)
        )
        assert published > max(shallow, deep) + 10
    assert salt_gather.focusing()[1] < shallow / 2


def test_each_damping_has_its_published_effect():
    results = [salt.smear(**options) for options in salt.DAMPINGS.values()]
    heavy, light, weighted, high, _ = (result[1:] for result in results)
    assert heavy[0] > light[0] + 20
    assert weighted[0] < -30
    assert weighted[1] < light[1] - 2
    assert max(high[1] - light[1], high[2] - light[2]) < -4
    assert 25 < snr_db(results[4][0].amplitude, results[3][0].amplitude) < 80


def test_high_resolution_spares_the_primary_but_leaves_more_of_the_multiple():
    low, high = (salt.removal(**options)[2] for options in (salt.LOW, salt.HIGH))
    assert max(low["Gather"], high["Gather"]) < -14
    assert high["AVO"] < 0.6 * low["AVO"]
    assert high["Multiple"] > low["Multiple"] + 3


def test_only_castles_curve_follows_the_salt_primary_to_the_far_offset():
    rays = salt_gather.event("PPPP")[0]
    parabola, hyperbola, layered, fitted = (
        np.abs(time - rays).max() for time in long_offsets.traveltimes().values()
    )
    assert fitted < 0.004 < layered < hyperbola / 2 < parabola / 4
    assert (
        np.abs(salt.late_ms(castle=True)).max() < 6 < 100 < -np.nanmin(salt.late_ms(castle=False))
    )


def test_the_anisotropic_curve_focuses_a_vti_reflection_and_finds_its_eta():
    curves = long_offsets.VTI_CURVES
    panel, share = long_offsets.vti_focus(curves["`anisotropic`, fitted"])
    assert share > long_offsets.vti_focus(curves["`t_squared`"])[1] + 15
    assert panel.parameters["eta"] == pytest.approx(0.15 / 1.1, abs=0.02)


def test_lambda_f_rebuilds_and_separates_the_interfering_events():
    assert interfering.reconstruction(0, interfering.PUBLISHED) < -45
    assert interfering.avo_error(0, interfering.PUBLISHED)[20:80].mean() < 0.04


def test_lambda_f_with_ursins_parameters_takes_the_multiples_semblance(shared, tmp_path):
    stream = lambda_f_field.gather(tmp_path)
    after, *_ = lambda_f_field.demultiple(stream, lambda_f_field.PUBLISHED)
    (flat, multiples), (flat_after, multiples_after) = map(
        lambda_f_field.peaks, (whole(stream), after)
    )
    assert flat_after > 2 * flat
    assert multiples_after < multiples / 4


@pytest.mark.parametrize("lag", close_events.CASES.values())
def test_semblance_is_sharper_than_its_papers_comparators_and_none_loses_data(lag):
    low, high, semblance = (close_events.measure(o, lag)[1] for o in close_events.THEIRS.values())
    assert low.resolution + 20 < high.resolution < semblance.resolution - 5
    assert max(low.residual, high.residual, semblance.residual) < -30


def test_sparse_resolves_close_events_given_more_iterations():
    _, found = close_events.measure(close_events.OTHERS["Sparse, 150 iterations"], 0)
    assert found.resolution > 90
    assert found.moveout_ms == 20


def test_semblance_leaves_no_more_high_frequencies_at_far_offsets_than_the_others(shared, tmp_path):
    stream = five_solvers.read(shared / "data/field/gom_cdp_nmo.su", tmp_path)
    semblance, least_squares = (
        five_solvers.far_high_energy(
            whole(stream), first_gather(stream, Demultiple(**five_solvers.FIELD, solver=solver))
        )
        for solver in ("semblance", "least_squares")
    )
    assert semblance < least_squares + 1.5


def test_every_solver_scores_on_the_known_answer(shared, tmp_path):
    stream, truth = five_solvers.known_answer(tmp_path, "--count", "1")
    scores = {
        options["solver"]: five_solvers.score(stream, truth, options, repeats=0)[0]
        for options in five_solvers.SOLVERS.values()
    }
    assert min(scores.values()) > 13
    assert min(scores["high_resolution"], scores["semblance"]) > scores["least_squares"] + 1
