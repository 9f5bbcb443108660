"""The model's error against the DNS, by the size and shape of the specimen."""

import numpy as np
from harness import RUBBER, default_cell, job, largest_gap, table, two_at_once

import fenics_micromorph as fm

# Holes wide and high, the strain, the shear, and the steps. The longest run is first.
SPECIMENS = {
    "16×16": (16, 16, 0.12, 0.0, 6),
    "8×8": (8, 8, 0.12, 0.0, 6),
    "8×8, stacked hexagonally": (8, 8, 0.08, 0.0, 3),
    "6×30": (6, 30, 0.05, 0.0, 5),
    "6×12": (6, 12, 0.06, 0.0, 3),
    "10×10, with as much shear": (10, 10, 0.06, 0.06, 3),
}
# The window costs twice as much, and a block and a column show what it gives.
WITH_WINDOW = "8×8", "6×12"


def row(name):
    wide, high, strain, shear, steps = SPECIMENS[name]
    hexagonal = "hexagonal" in name
    cell = fm.hexagonal_cell(1.386, 1.28) if hexagonal else default_cell()
    specimen = fm.rectangle(wide * cell.size, high * cell.size * np.sqrt(0.75 if hexagonal else 1))
    work = specimen, fm.compression(strain, shear=shear), steps
    resolved = fm.solve(fm.DNS(cell, RUBBER), *work).stress

    def gap(**options):
        found = fm.solve(fm.Micromorphic(cell, RUBBER, **options), *work).stress
        return f"{largest_gap(found, resolved):+.1%}"

    return [name, f"{strain:.0%}", gap(), gap(kinematics="window") if name in WITH_WINDOW else ""]


def report():
    rows = two_at_once(lambda name: job(row, name), SPECIMENS)
    table(["holes, wide × high", "to strain", "gap", "gap with the window"], rows, "free-sides")
