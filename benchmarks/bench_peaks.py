"""The largest stretch and stress in a block's cells, against those in its DNS."""

import numpy as np
from harness import RUBBER, SIZE, default_cell, job, table

import fenics_micromorph as fm

HOLES = 16


def compared():
    cell, side, rows = default_cell(), HOLES * SIZE, []
    models = fm.Micromorphic(cell, RUBBER), fm.DNS(cell, RUBBER)
    runs = [fm.solve(m, fm.rectangle(side, side), fm.compression(0.08), 2).peaks() for m in models]
    for place, reach in (("the middle 8×8 holes", side / 4), ("the whole block", side)):
        for label, name in (("stretch", "stretch"), ("von Mises stress (MPa)", "von_mises")):
            found, exact = (
                getattr(peaks, name)[(np.abs(peaks.points - side / 2) < reach).all(axis=1)].max()
                for peaks in runs
            )
            rows.append([place, label, f"{found:.3f}", f"{exact:.3f}", f"{found / exact - 1:+.1%}"])
    return rows


def report():
    table(["within", "largest", "cells", "DNS", "gap"], job(compared, ranks=2), "peaks")
