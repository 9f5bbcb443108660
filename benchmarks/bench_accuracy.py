"""What the surrogate gives up against full FE²."""

import numpy as np
from harness import RUBBER, SIZE, job, paper_cell, table

import fenics_micromorph as fm


def column(holes):
    return fm.rectangle(6 * SIZE, holes * SIZE, divisions=(4, 12 if holes == 12 else 20))


def surrogate_errors():
    square = fm.Micromorphic(paper_cell(), RUBBER)
    moments = fm.Micromorphic(paper_cell(), RUBBER, "moments")
    hexagonal = fm.Micromorphic(fm.hexagonal_cell(1.386, 1.28), RUBBER, "moments")
    sheared = fm.compression(0.075, shear=0.075)
    cases = {
        "block, 12×12 holes": (square, fm.rectangle(12 * SIZE, 12 * SIZE), fm.compression(0.075)),
        "column, 6×12 holes": (moments, column(12), fm.compression(0.06)),
        "column, 6×30 holes": (moments, column(30), fm.compression(0.06)),
        "compression with shear, 4×4 holes": (square, fm.rectangle(4 * SIZE, 4 * SIZE), sheared),
        "hexagonal sheet, 10ℓ square": (
            hexagonal,
            fm.rectangle(13.86, 13.86),
            fm.compression(0.05),
        ),
    }
    rows = []
    for name, (model, *case) in cases.items():
        full, fitted = (fm.solve(m, *case, steps=12) for m in (model, fm.Surrogate(model)))
        facts = fitted.summary["surrogate"]
        rows.append(
            [
                name,
                f"{np.abs(fitted.stress / full.stress - 1).max():.2%}",
                f"{abs(fitted.critical_strain / full.critical_strain - 1):.3%}",
                f"{facts['error']:.2%}",
                facts["samples"],
                f"{facts['full_gauss_points']} of {fitted.summary['gauss_points']}",
            ]
        )
    return rows


def report():
    head = [
        "case",
        "stress curve",
        "critical strain",
        "largest checked error",
        "samples",
        "points with own cells",
    ]
    table(head, job(surrogate_errors, ranks=2), "surrogate-errors")
