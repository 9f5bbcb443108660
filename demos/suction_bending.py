"""A sheet that bends under suction: a layer with holes, bonded to a solid one.

    ./run mpirun -n 2 python demos/suction_bending.py

Suction buckles the holes, and their layer shrinks. The solid layer does not, so the sheet curls.
Its free end rotates far, and the modes turn with the material.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import fenics_micromorph as fm


def lift(result: fm.Result) -> np.ndarray:
    """How far the lower corner of the free end has risen, at each step."""
    corner = np.argmax(result.points[:, 0] - result.points[:, 1])
    return result.displacement[:, corner, 1]


def main(
    out: Path = Path("results/suction_bending"), holes=(24, 6), mesh_size: float | None = None
) -> tuple[fm.Result, fm.Result]:
    cell = fm.square_cell(size=10, diameter=8.7, mesh_size=mesh_size)
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)

    length, thickness = 10 * holes[0], 10 * holes[1] + 10
    sheet = fm.rectangle(length, thickness, regions=lambda X: np.where(X[1] < 10, "solid", "holes"))
    job = sheet, fm.loading(fm.displacement("left", x=0, y=0), fm.pressure(-0.02)), 10

    homogenized, resolved = (
        fm.solve({"holes": method(cell, rubber), "solid": fm.Solid(rubber)}, *job)
        for method in (fm.Micromorphic, fm.DNS)
    )

    homogenized.plot_microstructure(out / "beside_dns.png", beside=resolved)
    gap = np.abs(lift(homogenized) - lift(resolved)).max() / lift(resolved).max()
    if MPI.COMM_WORLD.rank == 0:
        figure = Figure(figsize=(5.5, 3.5), layout="constrained")
        axes = figure.subplots(subplot_kw={"xlabel": "suction (kPa)", "ylabel": "lift (mm)"})
        for name, result in (("micromorphic", homogenized), ("DNS", resolved)):
            axes.plot(-1000 * result.pressure, lift(result), ".-", label=name)
            print(f"{name:>12}: the free end rises by {lift(result)[-1]:.1f} mm")
        axes.legend()
        figure.savefig(out / "lift.png", dpi=130)
        print(f"Gap to the DNS: at most {gap:.1%} of its largest lift.")
    return homogenized, resolved


if __name__ == "__main__":
    main()
