"""Grade the holes of a sheet, so that its free side takes a given shape when it is squeezed.

    ./run mpirun -n 2 python demos/design_sheet.py

It writes the sheet as a DXF file. With --dns it also solves that sheet with every hole meshed,
which takes far longer than the design does.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import interp1d

import fenics_micromorph as fm

RUBBER = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
STRAIN, BOUNDS = 0.06, (8.2, 9.0)


def sheet_of(mesh_size):
    def family(diameter):
        cell = fm.square_cell(10, diameter, mesh_size=mesh_size)
        return fm.Surrogate(fm.Micromorphic(cell, RUBBER, kinematics="point"))

    return fm.Design(family, diameter=BOUNDS)


def side_of(result, heights):
    """The right side's displacement along X1, as a mean over the pattern's period of two holes."""
    on = result.points[:, 0] > result.points[:, 0].max() - 1e-6
    along = interp1d(result.points[on, 1], result.displacement[-1, on, 0])
    return along(heights[:, None] + np.arange(-9.5, 10)).mean(axis=1)


def main(out: Path = Path("results/design_sheet"), quick: bool = False, dns: bool = False):
    side = 120 if quick else 600
    sheet = fm.rectangle(side, side, divisions=(4, 4) if quick else (20, 20))
    job, design = (sheet, fm.compression(STRAIN), 1), sheet_of(2.5 if quick else None)
    heights = np.arange(20, side - 10, 20)

    # The ungraded side is drawn in. It shall get one full wave on top of that.
    plain = side_of(fm.solve(design(diameter=np.mean(BOUNDS)), *job), heights)
    wave = 0.004 * side * np.sin(2 * np.pi * heights / side) * np.sin(np.pi * heights / side)
    best = fm.optimize(
        design,
        *job,
        objective=lambda result: side_of(result, heights) - plain - wave,
        graded=["diameter"],
        grid=(3, 3) if quick else (21, 21),
        slope=0.004,
        tolerance=0.02,
        solves=4 if quick else 12,
        out=out,
        overwrite=True,
    )
    fm.export(out / "sheet.dxf", design(**best.values), sheet)

    changes = {"homogenized": side_of(best.result, heights) - plain}
    if dns:
        coarse = sheet_of(2.5)
        graded, ungraded = (
            side_of(fm.solve(coarse.resolved(diameter=diameter), *job), heights)
            for diameter in (best.values["diameter"], np.mean(BOUNDS))
        )
        changes["DNS"] = graded - ungraded
    misses = {name: np.linalg.norm(u - wave) / np.linalg.norm(wave) for name, u in changes.items()}
    if MPI.COMM_WORLD.rank == 0:
        for name, miss in misses.items():
            print(f"{name}: the side's change misses its target by {miss:.1%}")
        draw(out / "sheet.png", best.values["diameter"], heights, wave, changes)
    return best, misses


def draw(path, grading, heights, wave, changes):
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    holes, shape = figure.subplots(1, 2, width_ratios=(3, 2), sharey=True)
    colours = holes.pcolormesh(*grading.lines, grading.values.T, shading="gouraud")
    figure.colorbar(colours, label="diameter (mm)")
    holes.set(aspect=1, xlabel="$X_1$ (mm)", ylabel="$X_2$ (mm)")
    shape.plot(wave, heights, "k-", label="target")
    for (name, change), marker in zip(changes.items(), "ox", strict=False):
        shape.plot(change, heights, marker, label=name)
    shape.set(xlabel="change of the right side's displacement (mm)")
    shape.legend()
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    main(quick="--quick" in sys.argv, dns="--dns" in sys.argv)
