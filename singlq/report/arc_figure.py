"""The plot of one arc."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from singlq.report.style import COLOURS, dress, new_figure, save

_DASHES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))


def draw_arc(arc: xr.Dataset, path: Path) -> None:
    figure = new_figure(height=6)
    panels = figure.subplots(3, sharex=True)
    for axes, name, label in zip(panels, "xup", ("state", "control", "costate"), strict=True):
        curves = arc[name].values.T
        for index, curve in enumerate(curves):
            style = index % len(COLOURS)
            axes.plot(
                arc.t, curve, color=COLOURS[style], ls=_DASHES[style], label=f"{name}{index + 1}"
            )
        dress(axes).set_ylabel(label)
        if 0 < len(curves) <= len(COLOURS):
            axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    panels[-1].set_xlabel("t")
    figure.suptitle(f"Cost {float(arc.cost):.6g}" + ("" if arc.reliable else " (unreliable)"))
    save(figure, path)
