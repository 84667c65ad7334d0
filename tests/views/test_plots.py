import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.figure import Figure

from models.pump import Pump
from pdmpdsl import ArgumentError, Exponential, Marginal, Unit, UnknownNameError, solve, steady_state
from pdmpdsl.analysis.trajectories import Trajectory
from pdmpdsl.views.plots import plot_bars, plot_grid, plot_grouped_bars

UNIT = Unit(life=Exponential(rate=0.001), repair=Exponential(rate=0.999))


@pytest.fixture
def ax():
    """Axes that must still render once the test has drawn on them."""
    axes = Figure().add_subplot()
    yield axes
    axes.figure.savefig(io.BytesIO(), format="svg")


def texts(artists):
    return [each.get_text() for each in artists]


def test_a_curve_is_drawn_in_order_of_time_inside_its_band(ax):
    result = solve(UNIT, [2, 0, 1])
    assert result.plot(ax=ax) is ax
    (line,) = ax.lines
    assert list(line.get_xdata()) == [0, 1, 2] and ax.get_ylabel() == "unavailability"
    np.testing.assert_allclose(line.get_ydata(), 0.001 * (1 - np.exp(-np.arange(3))), atol=1e-7)
    band = ax.collections[0].get_paths()[0].vertices
    assert band[:, 1].max() == result["unavailability"][0] + result.error["unavailability"][0]


def test_mode_probabilities_of_different_sizes_get_a_logarithmic_scale(ax):
    solve(UNIT, [0, 1, 2]).mode_probabilities().plot(ax=ax)
    assert texts(ax.get_legend().get_texts()) == ["up", "down"] and ax.get_yscale() == "log"


def test_without_axes_a_pyplot_figure_is_made():
    result = steady_state(UNIT, ["availability", "mttf"])
    made = result.plot()
    assert made.figure is pyplot.gcf()
    assert texts(made.texts) == ["1000", "0.999"]
    with pytest.raises(UnknownNameError):
        result.plot("mtbf")
    with pytest.raises(ArgumentError, match="ax=ax"):
        result.plot(made)
    pyplot.close(made.figure)


def test_atoms_are_stems_on_an_axis_of_probability(ax):
    marginal = Marginal(("level",), None, (np.array([0, 1, 3.0]),), np.array([0.1, 0.4]), {3.0: 0.5}, np.zeros(3))
    assert marginal.plot(ax) is ax
    assert list(ax.patches[0].get_data().values) == [0.1, 0.2]
    stems = ax.figure.axes[1]
    assert stems.collections[0].get_segments()[0].tolist() == [[3, 0], [3, 0.5]]
    assert texts(stems.texts) == ["P = 0.5"]


def test_a_distribution_of_atoms_alone(ax):
    Marginal(("count",), 1.0, (np.empty(0),), np.empty(0), {0.0: 0.75, 1.0: 0.25}, np.zeros(1)).plot(ax)
    assert texts(ax.texts) == ["P = 0.75", "P = 0.25"] and len(ax.figure.axes) == 1


def test_two_variables_are_a_map_with_dots(ax):
    edges, masses = (np.array([0, 1, 2.0]), np.array([0, 1, 2, 3.0])), np.arange(6).reshape(2, 3) / 30
    Marginal(("x", "y"), 2.0, edges, masses, {(2.0, 1.0): 0.5}, np.zeros(1)).plot(ax)
    mesh, dots = (next(each for each in ax.collections if type(each) is kind) for kind in (QuadMesh, PathCollection))
    np.testing.assert_array_equal(mesh.get_array(), masses.T)
    assert dots.get_offsets().tolist() == [[2, 1]] and (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")


def test_a_trajectory_has_curves_above_lanes(ax):
    times, modes = np.array([0, 1, 1, 4.0]), np.array(["up", "up", "down", "down"])
    Trajectory("Plant", 0, times, {"level": times * 2}, {"a": modes}, times < 9, ()).plot(ax)
    assert texts(ax.get_yticklabels())[-2:] == ["a", "(the whole)"]
    stays = [path.get_extents() for bars in ax.collections for path in bars.get_paths()]
    assert [(stay.x0, stay.x1) for stay in stays] == [(0, 1), (1, 4), (0, 4)]
    assert max(stay.y1 for stay in stays) < 0


def test_a_tornado_is_sorted_by_size_and_keeps_names_as_text(ax, hostile):
    plot_bars(["small", hostile, "lost"], [0.1, -2, np.nan], [0.01, 0.1, np.nan], "elasticity", ax)
    assert [bar.get_width() for bar in ax.patches] == [-2, 0.1, 0]
    assert texts(ax.get_yticklabels()) == [hostile.replace("$", r"\$"), "small", "lost"]


def test_an_infinite_importance_is_written_out(ax):
    plot_grouped_bars(["a", "b"], {"risk_reduction": [2, np.inf]}, ax=ax)
    assert texts(ax.get_yticklabels()) == ["b", "a"] and texts(ax.texts) == ["inf", "2"]


def test_a_sweep_has_a_curve_for_each_further_value_and_marks_failures(ax):
    values = np.array([[1, 2], [3, np.nan], [5, 6]])
    plot_grid({"size": [1, 100, 10], "crews": [1, 2]}, "cost", values, values / 10, ax)
    assert texts(ax.get_legend().get_texts()) == ["crews = 1", "crews = 2", "failed"]
    assert ax.lines[0].get_xydata().tolist() == [[1, 1], [10, 5], [100, 3]] and ax.get_xscale() == "log"


def test_a_dense_sweep_is_a_map(ax):
    values = np.arange(18.0).reshape(2, 9)
    plot_grid({"life": [Exponential(mean=1), Exponential(mean=2)], "size": range(9)}, "cost", values, 0 * values, ax)
    np.testing.assert_array_equal(ax.collections[0].get_array(), values.T)


def test_a_name_that_starts_with_an_underscore_is_in_the_legend():
    ax = solve(Pump(), [0, 500], {"_x": "availability", "y": "reliability"}).plot()
    assert [each.get_text().strip() for each in ax.get_legend().get_texts()] == ["_x", "y"]
