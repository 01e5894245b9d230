"""The derived paths over a dipping floor, against a ray that is followed bounce by bounce."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from unecho.methods.radial.wedge import Wedge

WATER = 1500.0


def shoot(distance, dip, angle, trips):
    """Offset, time and emergence angle of a ray from x = 0, `distance` from the floor."""
    normal = np.array([-np.sin(dip), np.cos(dip)])
    place, direction, length = np.zeros(2), np.array([np.sin(angle), np.cos(angle)]), 0.0
    for _ in range(trips):
        down = (distance - place @ normal) / (direction @ normal)
        place = place + down * direction
        direction = direction - 2 * (direction @ normal) * normal
        up = -place[1] / direction[1]
        place, length = place + up * direction, length + down + up
        direction[1] *= -1
    return place[0], length / WATER, np.arctan2(*direction)


@pytest.mark.parametrize("degrees", [2, 7.5, -7.5, 10])
def test_the_apexes_lie_on_the_circle_of_the_derived_curvature(degrees):
    dip, depth = np.radians(degrees), 300
    radius = 1 / Wedge(WATER, 2 * depth / WATER, dip, shots=True).curvature
    for trips in range(1, 5):
        # The earliest arrival of an order is the ray that comes up vertically.
        offset, time, angle = shoot(depth, dip, -2 * trips * dip, trips)
        assert angle == pytest.approx(0, abs=1e-9)
        assert np.hypot(offset + radius, WATER * time) == pytest.approx(abs(radius))


@given(st.floats(-10, 10), st.floats(-50, 50), st.integers(1, 5), st.floats(40, 2000))
def test_a_ray_lies_on_the_radial_trace_of_its_angle_at_a_whole_period(dip, takeoff, trips, depth):
    assume(abs(takeoff + 2 * trips * dip) < 80 and (dip == 0 or abs(dip) > 1e-6))
    dip = np.radians(dip)
    offset, time, angle = shoot(depth, dip, np.radians(takeoff), trips)
    wedge = Wedge(WATER, 2 * depth / WATER, dip, shots=True)
    vertical = wedge.vertical_time(np.array(offset), np.array(time))
    assert vertical == pytest.approx(trips * wedge.period)
    assert wedge.offset(np.tan(angle), vertical) == pytest.approx(offset, abs=1e-4)
    assert wedge.recorded_time(np.array(offset), vertical) == pytest.approx(time)

    # The same ray in its CMP gather, where the slope is the mean of those at its two ends.
    wedge = Wedge(WATER, 2 * (depth + offset / 2 * np.sin(dip)) / WATER, dip, shots=False)
    vertical = wedge.vertical_time(np.array(offset), np.array(time))
    assert vertical == pytest.approx(trips * wedge.period)
    midway = np.tan(angle - trips * dip)
    assert wedge.tangent(np.array(offset), vertical) == pytest.approx(midway, abs=1e-6)
