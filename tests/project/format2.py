"""The run in `stored/format2` and later: a surrogate in contact and suction, beside a solid."""

from pathlib import Path

import numpy as np
from support import RUBBER

import fenics_micromorph as fm

CELL = Path(__file__).with_name("stored") / "cell.msh"


def full_model(turning=None):
    cell = fm.read_cell(CELL, modes="square")
    return fm.Micromorphic(cell, RUBBER, turning=turning)


def solve(surrogate, path, **options):
    def regions(X):
        return np.where(X[1] < 40, "core", "plate")

    sheet = fm.rectangle(20, 50, divisions=(1, 3), periodic=True, regions=regions)
    top = fm.displacement("top", x=0, y=-1)
    load = fm.loading(fm.displacement("bottom", x=0, y=0), top, fm.pressure(-0.004), path=path)
    return fm.solve({"core": surrogate, "plate": fm.Solid(RUBBER)}, sheet, load, 1, **options)
