import numpy as np
import pytest

from tests.support import snr_db
from unecho.methods.simd import lanes
from unecho.methods.srme.areal import bounce_sum, plain, reconstruction
from unecho.methods.srme.areal.bounce_sum import Aperture, Bounces, packed, unpacked
from unecho.methods.srme.areal.lattice import lattice_over, legs_from, node_geometry, shape_of
from unecho.methods.srme.areal.tables import indexed

WATER, DURATION, SLOPE = 1500.0, 1.3, 4e-5 + 2e-4j
FREQUENCY = np.arange(48) / DURATION
SHAPE = 24, 20


def plane(places):
    return 0.5 + (places * np.conj(SLOPE)).real, np.full(places.shape, SLOPE)


def noise(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype("c8")


def agreement(fast, slow):
    return snr_db(*(np.stack([z.real, z.imag]) for z in (fast, slow)))


@pytest.fixture(params=range(3))
def shot(request):
    rng = np.random.default_rng(request.param)
    source = complex(*rng.uniform(-500, 500, 2))
    points = (source - 400 - 230j + 25 * (np.arange(24)[:, None] + 1j * np.arange(20))).ravel()
    lattice = lattice_over([points], 30.0, 14.0, plane, WATER)
    receivers = source - rng.uniform(20, 300, 9) + 1j * rng.uniform(-80, 80, 9)
    aperture = Aperture(complex(*rng.uniform(-30, 30, 2)), 150.0, 60.0, 1.3)
    bounces = Bounces(source, receivers, points, rng.uniform(0.4, 0.6, len(points)), aperture, 1.08)
    return rng, lattice, bounces, noise(rng, np.prod(shape_of(lattice)), len(FREQUENCY))


def test_legs_interpolate_midpoint_and_offset_exactly(shot):
    _, lattice, bounces, _ = shot
    legs, reach = (
        legs_from(lattice, bounces.source, bounces.points),
        bounces.points - bounces.source,
    )
    midpoint, offset, _ = (part * legs.weights for part in node_geometry(lattice, legs.nodes))
    assert legs.weights.min() >= 0
    np.testing.assert_allclose(midpoint.sum(axis=1), bounces.source + reach / 2, atol=1e-3)
    np.testing.assert_allclose(offset.sum(axis=1), np.abs(reach), atol=1e-3)


def test_the_sum_is_that_of_the_plain_version_from_marked_nodes_in_any_batches(shot):
    rng, lattice, bounces, nodes = shot
    sources = noise(rng, len(bounces.points), 2, len(FREQUENCY))
    needed = np.zeros(len(nodes), bool)
    bounce_sum.mark_nodes(lattice, bounces, needed)
    assert 0 < needed.mean() < 0.2
    sums = lanes.zeros(len(bounces.receivers), 2, 3, 2, lanes.LANES)
    for batch in np.array_split(np.flatnonzero(needed), 5):
        table = indexed(lattice, batch, packed(np.vstack([0 * nodes[0], nodes[batch]])))
        bounce_sum.add_bounces(lattice, bounces, packed(sources), table, DURATION, sums)
    for term in 0, 1:
        slow = plain.bounce_sum(lattice, bounces, sources[:, term], nodes, FREQUENCY)
        assert agreement(unpacked(sums)[:, term], slow) > 55


def test_filtered_legs_are_those_of_the_plain_version(shot):
    rng, lattice, bounces, nodes = shot
    legs, factor = legs_from(lattice, bounces.source, bounces.points), noise(rng, 50, 48)
    taper = np.float32(rng.uniform(-1, 1, SHAPE[1]).clip(0))
    kept = np.sort(rng.choice(len(bounces.points), 100, replace=False))
    fast = bounce_sum.filtered_legs(
        legs, packed(nodes), SHAPE, packed(factor), taper, DURATION, kept
    )
    slow = plain.filtered(
        plain.leg_spectra(legs, nodes, FREQUENCY).reshape(*SHAPE, -1), factor, taper
    )
    assert agreement(unpacked(fast), slow.reshape(-1, 48)[kept]) > 55


def test_kriging_weights_solve_their_equations():
    rng = np.random.default_rng(0)
    known, wanted = rng.normal(size=(200, 3)), rng.normal(size=(20, 3))
    nearest = reconstruction.nearest_in(reconstruction.search_tree(known), wanted)
    weights = reconstruction.kriging_weights(known, wanted, nearest)
    for at, points, found in zip(wanted, known[nearest], weights, strict=True):
        system = np.pad(
            1 / np.sqrt(1 + ((points - points[:, None]) ** 2).sum(-1)), (0, 1), "maximum"
        )
        system += np.diag([2e-3] * 6 + [-1])
        target = np.r_[1 / np.sqrt(1 + ((points - at) ** 2).sum(-1)), 1]
        np.testing.assert_allclose(found, np.linalg.solve(system, target)[:6], atol=1e-4)
