"""singlq init"""

from __future__ import annotations

import json
import os
import re
import shlex
import unicodedata
from pathlib import Path
from typing import Annotated

import typer

from singlq.cli.options import CostChoice, LineChoice, NamesChoice, load_and_tell, parse_names
from singlq.errors import InputError

TEMPLATE = """\
name: {name}
output: results            # a folder, or a URL such as s3://bucket/results

{families}
sweeps:                    # in a sweep, every combination of the values is one point
{controller}  robustness:              # Which rank tolerance finds the structure despite errors?
    family: {family}
    method: staircase      # or paper, exact, or a list
{sizes}    delta: {{logspace: [-14, -2, 7]}}   # the size of the errors: 1e-14, 1e-12, ... 1e-2
    tol: {{logspace: [-12, -4, 5]}}     # the rank tolerance: what is smaller counts as zero
    seeds: 8
    noise: gaussian        # or uniform, spectral
"""
PLANT = """\
families:
  plant:
    file: {file}   # relative to this study
    perturb: [A, B]        # the matrices that have errors
    relative: true         # each entry by its own size, so zeros stay zero
"""
CONTROLLER = """\
  controller:              # How does the plant's optimal controller fare if the plant has errors?
    family: plant
    delta: [0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3]   # 0.01 stands for errors of 1%
    seeds: 200             # the number of random draws
    noise: gaussian        # delta is then a standard deviation
    measures: [slowest_pole, cost_excess]   # is the loop stable, and how much more does it cost?

"""


def init(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The file to write.")] = Path(
        "study.yaml"
    ),
    plant: Annotated[Path | None, typer.Option(help="A problem file to study.")] = None,
    cost: CostChoice = None,
    names: NamesChoice = None,
    line: LineChoice = None,
) -> None:
    """Write a small, commented study that runs as it is."""
    if study.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{study}: a study ends in .yaml; give a problem file with --plant")
    if plant:
        load_and_tell(plant, cost, names, line)
        families = PLANT.format(file=_quoted(os.path.relpath(plant, study.parent)))
        families += f"    cost: {cost}\n" if cost else ""
        families += f"    names: {_quoted(parse_names(names))}\n" if names else ""
        families += f"    line: {line}\n" if line else ""
        parts = {"family": "plant", "sizes": "", "controller": CONTROLLER}
    else:
        families = "# For your own plant, uncomment this, set family to plant, and remove n.\n"
        families += re.sub("(?m)^(?=.)", "# ", PLANT.format(file="plant.mat"))
        sizes = "    n: [10, 20, 40]        # the number of states\n"
        parts = {"family": "rank_one_cost", "sizes": sizes, "controller": ""}
    try:
        with study.open("x", encoding="utf-8") as stream:
            stream.write(TEMPLATE.format(name=_name_of(study), families=families, **parts))
    except FileExistsError:
        raise InputError(f"{study} exists already; give another name") from None
    print(f"Wrote {study}. Next: singlq run {shlex.quote(str(study))}")


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _name_of(study: Path) -> str:
    name = unicodedata.normalize("NFC", study.stem)
    is_name = re.fullmatch(r"[^\W\d_][\w-]{0,63}", name)
    return name if is_name and name.lower() not in ("cache", "null", "true", "false") else "study"
