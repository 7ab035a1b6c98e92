import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import LinearRegression

from rtlfp.files import open_recording
from rtlfp.model.geometry import find_arrays, fit_plane
from rtlfp.model.stream import Channel
from rtlfp.simulator import simulate


def grid(columns, rows, group="", left=0.0, pitch=(0.4, 0.4)):
    cells = [(left + pitch[0] * x, pitch[1] * y, 0.0) for y in range(rows) for x in range(columns)]
    return [Channel(f"{group}{k}", position_mm=cell, group=group) for k, cell in enumerate(cells)]


def test_body_regions_of_one_implant_are_one_array():
    (array,) = find_arrays(simulate().info.channels)
    assert (len(array.indices), array.pitch_mm, array.is_strip) == (96, pytest.approx(0.4), False)


@pytest.mark.parametrize(
    ("second", "names"),
    [(grid(3, 3, "b"), ["a", "b"]), (grid(3, 3, "b", 2), ["a", "b"]), (grid(3, 3, "a", 9), ["a 1", "a 2"])],
)
def test_arrays_that_overlap_or_lie_apart_are_kept_apart(second, names):
    arrays = find_arrays([Channel("unplaced"), *grid(3, 3, "a"), *second])
    assert [array.name for array in arrays] == names
    assert [array.indices.tolist() for array in arrays] == [list(range(1, 10)), list(range(10, 19))]


def test_there_is_no_array_without_positions():
    assert find_arrays([Channel("1"), Channel("2")]) == []


@pytest.mark.parametrize("pitch", [(0.4, 0.4), (0.4, 0.8)])
def test_neighbours_on_a_grid_are_its_edges(pitch):
    (array,) = find_arrays(grid(3, 2, pitch=pitch))
    assert array.neighbours().tolist() == [[0, 1], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [4, 5]]


@given(st.floats(-3.1, 3.1), st.floats(0.01, 1))
def test_a_plane_front_gives_its_direction_and_speed(direction_rad, speed_m_s):
    (array,) = find_arrays(grid(8, 2))
    times_s = array.xy_mm @ [np.cos(direction_rad), np.sin(direction_rad)] / 1000 / speed_m_s
    times_s[3] = np.nan
    plane = array.fit(times_s)
    assert (plane.direction_rad, plane.speed_m_s, plane.r2) == pytest.approx((direction_rad, speed_m_s, 1))


def test_a_noisy_plane_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    xy_mm = rng.uniform(0, 4, (20, 2))
    values = xy_mm @ [0.3, -0.2] + rng.normal(size=20)
    plane, model = fit_plane(xy_mm, values), LinearRegression().fit(xy_mm, values)
    r2 = model.score(xy_mm, values)
    assert [*plane.gradient, plane.r2] == pytest.approx([*model.coef_, r2])
    assert plane.p == pytest.approx(stats.f.sf(r2 / 2 / ((1 - r2) / 17), 2, 17))


def test_an_upright_grid_is_measured_in_its_own_plane():
    upright = [Channel(c.label, position_mm=(40.0, *c.position_mm[:2])) for c in grid(3, 3)]
    (array,) = find_arrays(upright)
    assert array.axis_names == "yz"
    assert array.fit(np.array([c.position_mm[2] for c in upright])).direction_rad == pytest.approx(np.pi / 2)


def test_strips_have_no_direction(gripforce):
    channels = open_recording(gripforce).info.channels
    arrays = find_arrays(channels)
    assert [(len(array.indices), array.is_strip) for array in arrays] == [(3, True), (6, True)]
    assert np.isnan(
        [array.fit(np.arange(len(channels), dtype=float)).direction_rad for array in arrays]
    ).all()
    one_row = np.array([0, 1, 2, *[np.nan] * 6])
    assert np.isnan(find_arrays(grid(3, 3))[0].fit(one_row).speed_m_s)
