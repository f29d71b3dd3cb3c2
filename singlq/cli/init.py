"""singlq init"""

from __future__ import annotations

import json
import os
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

import singlq
from singlq.cli.options import CostChoice

TEMPLATE = """\
name: {name}
output: results            # a folder, or a URL such as s3://bucket/results

{families}
sweeps:
  robustness:              # every combination of these values is one point
    family: {family}
    method: staircase      # or paper, exact, or a list
{sizes}    delta: {{logspace: [-14, -2, 7]}}   # the size of the noise: 1e-14, 1e-12, ... 1e-2
    tol: {{logspace: [-12, -4, 5]}}     # the rank tolerance
    seeds: 8
    noise: gaussian        # or uniform, spectral
"""
PLANT = """\
families:
  plant:
    file: {file}   # relative to this study
    perturb: [A, B]
    relative: true         # each entry by its own size, so zeros stay zero
"""


def init(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The file to write.")] = Path(
        "study.yaml"
    ),
    plant: Annotated[Path | None, typer.Option(help="A problem file to study.")] = None,
    cost: CostChoice = None,
) -> None:
    """Write a small, commented study that runs as it is."""
    if study.suffix.lower() not in (".yaml", ".yml"):
        raise singlq.InputError(f"{study}: a study ends in .yaml; give a problem file with --plant")
    if plant:
        singlq.load(plant, cost)
        file = json.dumps(os.path.relpath(plant, study.parent), ensure_ascii=False)
        families = PLANT.format(file=file) + (f"    cost: {cost}\n" if cost else "")
        family, sizes = "plant", ""
    else:
        families = "# For your own plant, uncomment this, set family to plant, and remove n.\n"
        families += re.sub("(?m)^(?=.)", "# ", PLANT.format(file="plant.mat"))
        family, sizes = "rank_one_cost", "    n: [10, 20, 40]        # the number of states\n"
    is_name = re.fullmatch(r"[A-Za-z][\w-]{0,63}", study.stem)
    name = (
        study.stem
        if is_name and study.stem.lower() not in ("cache", "null", "true", "false")
        else "study"
    )
    try:
        with study.open("x", encoding="utf-8") as stream:
            stream.write(TEMPLATE.format(name=name, families=families, family=family, sizes=sizes))
    except FileExistsError:
        raise singlq.InputError(f"{study} exists already; give another name") from None
    print(f"Wrote {study}. Next: singlq run {shlex.quote(str(study))}")
