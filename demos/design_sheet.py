"""Grade the holes of a sheet, so that its free sides take a given shape when it is squeezed.

    ./run mpirun -n 2 python demos/design_sheet.py

It writes the sheet as a DXF file. With --dns it also solves that sheet with every hole meshed,
which takes far longer than the design does.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import fenics_micromorph as fm

RUBBER = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
STRAIN, BOUNDS = 0.03, (8.1, 9.0)


def sides_of(result, heights):
    """How far both sides have moved outwards, as means over the pattern's period of two holes."""
    (x, y), u, moves = result.points.T, result.displacement[-1, :, 0], []
    for on, outwards in ((x < 1e-6, -1), (x > x.max() - 1e-6, 1)):
        order = y[on].argsort()
        along = np.interp(heights[:, None] + np.arange(-9.5, 10), y[on][order], u[on][order])
        moves.append(outwards * along.mean(axis=1))
    return np.array(moves)


def main(out: Path = Path("results/design_sheet"), quick: bool = False, dns: bool = False):
    def family(diameter):
        cell = fm.square_cell(10, diameter)
        return fm.Surrogate(fm.Micromorphic(cell, RUBBER))

    side = 120 if quick else 600
    # The elements are equal, so that they follow the grading's grid.
    sheet = fm.rectangle(side, side, divisions=(4, 4) if quick else (20, 20), grading=1)
    job, design = (sheet, fm.compression(STRAIN), 1), fm.Design(family, diameter=BOUNDS)
    heights = np.arange(20, side - 10, 20)

    def band(y):
        return np.sin(np.pi * np.abs(y / side) ** 0.8) ** 2

    # The ungraded sheet has not buckled yet, and bulges. It shall get a waist, below its middle.
    plain = sides_of(fm.solve(design(diameter=np.mean(BOUNDS)), *job), heights)
    waist = -0.008 * side * band(heights)
    best = fm.optimize(
        design,
        *job,
        objective=lambda result: sides_of(result, heights) - plain - waist,
        graded=["diameter"],
        grid=(3, 3) if quick else (21, 21),
        # Only a sheet that buckles tells the search what buckling can do.
        start={"diameter": lambda X: 8.6 + 0.25 * band(X[1])},
        slope=1.8 / side,
        tolerance=0.03,
        solves=4 if quick else 15,
        out=out,
        overwrite=True,
    )
    fm.export(out / "sheet.dxf", design(**best.values), sheet)

    changes = {"homogenized": sides_of(best.result, heights) - plain}
    if dns:
        graded, ungraded = (
            sides_of(fm.solve(design.resolved(diameter=diameter), *job), heights)
            for diameter in (best.values["diameter"], np.mean(BOUNDS))
        )
        changes["DNS"] = graded - ungraded
    misses = {k: np.sqrt(np.mean((u - waist) ** 2) / np.mean(waist**2)) for k, u in changes.items()}
    if MPI.COMM_WORLD.rank == 0:
        for name, miss in misses.items():
            print(f"{name}: the sides' change misses its target by {miss:.1%}")
        draw(out / "sheet.png", best.values["diameter"], heights, waist, changes)
    return best, misses


def draw(path, grading, heights, waist, changes):
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    holes, shape = figure.subplots(1, 2, width_ratios=(3, 2), sharey=True)
    colours = holes.pcolormesh(*grading.lines, grading.values.T, shading="gouraud")
    figure.colorbar(colours, label="diameter (mm)")
    holes.set(aspect=1, xlabel="$X_1$ (mm)", ylabel="$X_2$ (mm)")
    shape.plot(waist, heights, "k-", label="target")
    for (name, change), marker in zip(changes.items(), "ox", strict=False):
        shape.plot(change.ravel(), np.tile(heights, 2), marker, label=name)
    shape.set(xlabel="change of each side, outwards (mm)")
    shape.legend()
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    main(quick="--quick" in sys.argv, dns="--dns" in sys.argv)
