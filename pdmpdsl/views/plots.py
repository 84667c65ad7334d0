"""Plots. Each takes matplotlib axes, or makes its own, and returns them."""

from pdmpdsl.views.bar_plots import plot_bars, plot_grouped_bars
from pdmpdsl.views.curve_plots import plot_grid, plot_result
from pdmpdsl.views.marginal_plots import plot_marginal
from pdmpdsl.views.trajectory_plots import plot_trajectory

__all__ = ["plot_bars", "plot_grid", "plot_grouped_bars", "plot_marginal", "plot_result", "plot_trajectory"]
