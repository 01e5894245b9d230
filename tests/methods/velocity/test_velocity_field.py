import numpy as np
import pytest

from unecho.methods.velocity.field import VelocityField


def plane(places, time):
    return 1500 + 400 * time + places @ np.array([[3.0], [-2.0]])[: places.shape[1]]


def field_of(nodes):
    """Picks on `plane`, at other times in each function, in no order."""
    random = np.random.default_rng(1)
    time = np.c_[np.zeros(len(nodes)), random.uniform(1, 3, len(nodes)), np.full(len(nodes), 4)]
    order = random.permutation(time.size)
    velocity = plane(nodes, time).ravel()[order]
    return VelocityField.of(nodes.repeat(3, 0)[order], time.ravel()[order], {"velocity": velocity})


def test_a_line_is_linear_in_time_then_between_functions_and_level_beyond():
    location = np.array([[10.0], [10], [30], [30]])
    values = {"velocity": np.array([1500.0, 2500, 2000, 3000]), "eta": np.array([0, 0.1, 0.2, 0.2])}
    field = VelocityField.of(location, np.array([1.0, 3, 0, 2]), values)
    found = field.at(np.array([[0.0], [15], [99]]), np.array([0.0, 2, 9]))
    expected = [[1500, 2000, 2500], [1625, 2250, 2625], [2000, 3000, 3000]]
    np.testing.assert_allclose(found["velocity"], expected)
    np.testing.assert_allclose(found["eta"][1], [0.05, 0.0875, 0.125], rtol=1e-6)


CORNERS = [[0, 0], [0, 100], [50, 0], [50, 100]]


@pytest.mark.parametrize(
    "nodes", [CORNERS, [*CORNERS, [20, 0], [20, 100]], [*CORNERS, [11, 37], [40, 62]]]
)
def test_grids_and_scattered_functions_give_back_a_plane_and_hold_their_edge(nodes):
    places = np.random.default_rng(2).uniform([-20, -20], [70, 120], (200, 2))
    time = np.linspace(0, 4, 9)
    found = field_of(np.array(nodes, float)).at(places, time)["velocity"]
    np.testing.assert_allclose(found, plane(places.clip(0, [50, 100]), time), rtol=1e-6)


def test_functions_on_one_inline_hold_across_the_others():
    field, time = field_of(np.array([[5.0, 0], [5, 40], [5, 100]])), np.array([2.0])
    found = field.at(np.array([[90.0, 70]]), time)["velocity"]
    np.testing.assert_allclose(found, plane(np.array([[5.0, 70]]), time))
