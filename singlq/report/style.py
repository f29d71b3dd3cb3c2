"""What every figure shares."""

from __future__ import annotations

import warnings
from pathlib import Path

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers tell apart; markers say the same again.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^Dv<"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def new_figure(height: float = 4.2) -> Figure:
    return Figure(figsize=(6, height), layout="constrained")


def dress(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    return axes


def power_of_ten(exponent: float) -> str:
    """A tick label in plain text, which is several times faster to draw than mathtext."""
    if abs(exponent - round(exponent)) > 1e-6:
        return f"{10**exponent:.2g}".replace("e-0", "e-")
    return "10" + str(round(exponent)).translate(_SUPERSCRIPTS)


def save(figure: Figure, path: Path) -> None:
    """Save in the format of the suffix. SVG comes out the same each time."""
    metadata = {"Date": None} if path.suffix.lower() == ".svg" else None
    with mpl.rc_context({"svg.hashsalt": "singlq"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
        figure.savefig(path, metadata=metadata, dpi=150)
