"""The figures of comparisons between algorithms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .page import literal, show_map


def draw_rocs(axes: Axes, rocs: Mapping[str, Any]) -> None:
    """Draw ROC curves on square-root axes, which spread out the low false-positive rates."""
    for name, roc in rocs.items():
        axes.plot(np.sqrt(roc.fpr), np.sqrt(roc.tpr), label=literal(f"{name} ({roc.area:.3f})"))
    ticks = np.array([0, 0.01, 0.1, 0.25, 0.5, 1])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(np.sqrt(ticks), [f"{tick:g}" for tick in ticks])
    axes.set(xlabel="False-positive rate", ylabel="True-positive rate", title="ROC (area)")
    axes.legend(loc="lower right", fontsize=9)


def draw_contrasts(axes: Axes, table: Any, title: str) -> None:
    """Draw a table from `contrast_curves` or `completeness_contrast`."""
    for name in dict.fromkeys(table["algorithm"]):
        rows = table[table["algorithm"] == name]
        axes.plot(rows["separation"], rows["contrast"], "o-", markersize=4, label=literal(name))
    axes.set(xlabel="Separation (pixels)", ylabel="Flux / starphot", title=title)
    if np.isfinite(table["contrast"]).any():
        axes.set_yscale("log")
    axes.legend(fontsize=9)


def contrasts(tables: Mapping[str, Any]) -> Figure:
    """Draw each table of contrasts under its title."""
    figure = Figure(figsize=(5.5 * len(tables), 4.2), layout="constrained")
    for axes, title in zip(figure.subplots(1, len(tables), squeeze=False)[0], tables, strict=True):
        draw_contrasts(axes, tables[title], title)
    return figure


def comparison(result: Any) -> Figure:
    """Draw a `Comparison`."""
    figure = Figure(figsize=(max(13, 3.2 * len(result.maps)), 8), layout="constrained")
    upper, lower = figure.subfigures(2, 1, squeeze=False)[:, 0]
    row = upper.subplots(1, len(result.maps), squeeze=False)[0]
    for axes, (name, frame) in zip(row, result.maps.items(), strict=True):
        upper.colorbar(show_map(axes, frame, name), ax=axes, shrink=0.6)
    rocs, limits, times = lower.subplots(1, 3)
    draw_rocs(rocs, result.rocs)
    draw_contrasts(limits, result.contrast, "Half the planets found, 1 false alarm a map")
    names = [literal(name) for name in result.table["algorithm"]]
    times.barh(names, result.table["seconds"], color=[f"C{i}" for i in range(len(names))])
    times.set(xlabel="Seconds", title="Time for one map")
    times.invert_yaxis()
    return figure


def flux_boxes(table: Any) -> Figure:
    """Draw the flux errors of `compare_negfc`, one panel for each ring."""
    separations = list(dict.fromkeys(table["separation"]))
    figure = Figure(figsize=(4.5 * len(separations), 3.8), layout="constrained")
    grid = figure.subplots(1, len(separations), squeeze=False, sharey=True)[0]
    for axes, separation in zip(grid, separations, strict=True):
        rows = np.flatnonzero(table["separation"] == separation)
        axes.boxplot([1 + np.array(table.meta["errors"][row]) for row in rows])
        axes.set_xticks(1 + np.arange(rows.size), list(table["method"][rows]))
        axes.axhline(1, color="C3", linestyle="--", linewidth=1)
        axes.set_title(f"Separation {separation:.1f} px, flux {table['flux'][rows[0]]:.3g}")
    grid[0].set_ylabel("Measured / injected flux")
    return figure
