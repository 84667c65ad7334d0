"""One simulated history: its variables as curves, above a lane for each component's modes."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pdmpdsl.views.axes import entry, literal, prepared, stroke
from pdmpdsl.views.palette import LOOKS

if TYPE_CHECKING:
    from pdmpdsl.analysis.trajectories import Trajectory

_MOST_LANES = 16
_FILLS = ("#cfe3f3", "#e69f00", "#3d5a80", "#cc79a7", "#009e73", "#f0e442", "#5b6773")
_HATCHES = ("", "", "", "////", "....", "\\\\\\\\", "")


def plot_trajectory(trajectory: Trajectory, ax: Any = None) -> Axes:
    lanes = _lanes(trajectory)
    ax = prepared(ax, 1.2 + 0.3 * len(lanes) + 2.2 * bool(trajectory.variables))
    handles: list[Any] = []
    for index, (path, values) in enumerate(trajectory.variables.items()):
        handles += ax.plot(trajectory.times, values, label=entry(path), **stroke(index))
    share = min(0.6, 0.09 * len(lanes)) if handles else 1.0
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high] if handles else []
    floor = high - (high - low) / (1 - share) if handles else low
    step = ((low if handles else high) - floor) / max(len(lanes), 1)
    middles = [floor + step * (len(lanes) - row - 0.5) for row in range(len(lanes))]
    looks = _looks(lanes)
    for middle, modes in zip(middles, lanes.values(), strict=True):
        _draw_lane(ax, trajectory.times, modes, (middle - 0.36 * step, 0.72 * step), looks)
    ax.set_yticks([*ticks, *middles], [*(f"{tick:.6g}" for tick in ticks), *map(literal, lanes)])
    ax.set(ylim=(floor, high), xlabel="time")
    ax.margins(x=0)
    ax.grid(False, axis="y")
    handles += [Patch(label=entry(name), **look) for name, look in looks.items()]
    ax.legend(handles=handles, frameon=False, fontsize=8.5, loc="upper left", bbox_to_anchor=(1, 1))
    rest = len(trajectory.modes) - _MOST_LANES
    ax.set_title(
        literal(trajectory.name + f" ({rest} more components not drawn)" * (rest > 0)), loc="left", fontsize=10
    )
    return ax


def _lanes(trajectory: Trajectory) -> dict[str, Any]:
    lanes = {path or trajectory.name: np.asarray(modes) for path, modes in list(trajectory.modes.items())[:_MOST_LANES]}
    if trajectory.up is None:
        return lanes
    service = np.where(trajectory.up, "up", "down")
    return lanes if np.array_equal(lanes.get(trajectory.name, ()), service) else {**lanes, "(the whole)": service}


def _looks(lanes: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The commonest mode is the palest."""
    names = [name for name, _ in Counter(str(name) for modes in lanes.values() for name in modes).most_common()]
    others = [name for name in names if name not in ("up", "down")]
    fills = {name: (_FILLS[at % len(_FILLS)], _HATCHES[at % len(_FILLS)]) for at, name in enumerate(others)}
    fills |= {"up": ("#c4e6d2", ""), "down": (LOOKS["down"][0], "")}
    return {
        name: {"facecolor": fills[name][0], "hatch": fills[name][1], "edgecolor": "white", "linewidth": 0}
        for name in names
    }


def _draw_lane(ax: Axes, times: Any, modes: Any, band: tuple[float, float], looks: dict[str, dict[str, Any]]) -> None:
    starts = np.flatnonzero(np.concatenate([[True], modes[1:] != modes[:-1]]))
    spans = np.column_stack([times[starts], np.diff(times[starts], append=times[-1])])
    for name in dict.fromkeys(modes[starts]):
        own = spans[(modes[starts] == name) & (spans[:, 1] > 0)]
        ax.broken_barh(own, band, **looks[name])
        # A stay too short for a pixel, such as a quick repair, still gets a hairline.
        brief = own[own[:, 1] < times[-1] / 400, 0]
        ax.vlines(brief, band[0], sum(band), color=looks[name]["facecolor"], linewidth=1, zorder=3)
