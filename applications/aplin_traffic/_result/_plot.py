"""The congestion map and the convergence plot."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aplin.runtime import import_extra

from ._export import link_lines

if TYPE_CHECKING:
    from ._equilibrium import Equilibrium

#: The colour scale of volume / capacity ends here.
FULL_SCALE = 1.5
#: Every colour shows on white, and they darken toward the ends that matter.
CONGESTION = ["#a9c4cc", "#5aa9a0", "#e3b020", "#e8642c", "#b0172f", "#4d0a33"]
CHANGE = ["#1b4f9c", "#5b9bd5", "#cfcfcf", "#f08a4b", "#b0172f"]
#: Line widths in points: the thinnest, and the widest on a map of 100 links and on any map.
THINNEST, WIDEST_AT_100, WIDEST = 0.4, 6.0, (1.6, 6.0)


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot", "plotting")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def plot_map(equilibrium: "Equilibrium", change: pd.DataFrame | None, ax: Any) -> Any:
    """Width shows flow and colour volume / capacity; or both show the `change` of flow."""
    collections = import_extra("matplotlib.collections", "plot", "plotting")
    colors = import_extra("matplotlib.colors", "plot", "plotting")
    network = equilibrium.network
    lines = link_lines(network)
    if change is None:
        size, value = (equilibrium.links[name].to_numpy() for name in ("flow", "volume_capacity"))
        colours, limits, label = CONGESTION, (0.0, FULL_SCALE), "volume / capacity"
    else:
        value = change["flow_change"].to_numpy()[: len(network)]
        size = np.abs(value)
        # One closed link can lose more than any other gains, which would leave the detours pale.
        reach = min(value.max(), -value.min()) or size.max() or 1.0
        colours, limits, label = CHANGE, (-abs(reach), abs(reach)), "change of flow"
    widest = np.clip(WIDEST_AT_100 * (100 / len(network)) ** 0.3, *WIDEST)
    width = THINNEST + widest * size / (size.max() or 1.0)
    drawn = [k for k in np.argsort(np.abs(value), kind="stable") if lines[k] is not None]
    known: Any = [lines[k] for k in drawn]
    points = np.concatenate(known)
    aspect = _aspect(points)
    # A point is about 1/400 of the map. Each direction moves to its right by half its width.
    per_point = np.ptp(points * (1, aspect), axis=0).max() / 400
    shifted = [_beside(lines[k], per_point * (width[k] / 2 + 0.1), aspect) for k in drawn]
    palette = colors.LinearSegmentedColormap.from_list(label, colours)
    roads = collections.LineCollection(
        shifted, linewidths=width[drawn], array=value[drawn], cmap=palette, clim=limits
    )
    ax = _axes(ax, (7, 6))
    ax.add_collection(roads)
    if closed := [lines[k] for k in drawn if not network._open[k]]:
        dashes = {"colors": "black", "linestyles": ":", "linewidths": 1.2, "label": "closed"}
        ax.legend(handles=[ax.add_collection(collections.LineCollection(closed, **dashes))])
    ax.set_aspect(aspect)
    ax.autoscale()
    ax.set_axis_off()
    extend = "max" if change is None else "both"
    ax.figure.colorbar(roads, ax=ax, label=label, shrink=0.7, extend=extend)
    return ax


def _aspect(points: np.ndarray) -> float:
    """Return the height of a unit of y against x, which is not 1 for longitude and latitude."""
    span, middle = np.ptp(points, axis=0), points.mean(axis=0)
    # A plane's coordinates usually begin near 0, while a city in degrees is a speck far from it.
    in_degrees = (np.abs(points) <= (180, 85)).all() and span.max() < np.abs(middle).max() / 8
    return float(1 / np.cos(np.radians(middle[1]))) if in_degrees else 1.0


def _beside(line: Any, distance: float, aspect: float) -> np.ndarray:
    dx, dy = (line[-1] - line[0]) * (1, aspect)
    return line + distance * np.array([dy, -dx / aspect]) / (np.hypot(dx, dy) or 1.0)


def plot_convergence(equilibrium: "Equilibrium", ax: Any, label: str | None) -> Any:
    ax = _axes(ax, (6, 4))
    times = [stage.time for stage in equilibrium.history]
    gaps = [max(stage.gap, 1e-17) for stage in equilibrium.history]  # A log scale has no 0.
    ax.semilogy(times, gaps, marker="." if len(times) < 100 else "", label=label)
    ax.set(xlabel="seconds", ylabel="relative gap")
    ax.grid(True, alpha=0.3)
    if label:
        ax.legend()
    return ax
