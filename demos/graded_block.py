"""A graded block between solid plates: three bands of holes, of which the largest buckle first.

    ./run mpirun -n 2 python demos/graded_block.py

Each band is a region with its own cell. The cells share a lattice and a pattern, so the pattern's
amplitude is continuous between the bands. At the plates it is zero.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np

import fenics_micromorph as fm

DIAMETERS = {"small": 8.0, "medium": 8.4, "large": 8.8}


def main(
    out: Path = Path("results/graded_block"), holes: int = 12, mesh_size: float | None = None
) -> tuple[fm.Result, fm.Result]:
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    plate = fm.Solid(fm.materials.neo_hookean(shear=100.0, bulk=200.0))
    cells = {name: fm.square_cell(10, d, mesh_size=mesh_size) for name, d in DIAMETERS.items()}

    side = 10 * holes
    layers = np.array(["plate", *DIAMETERS, "plate"])
    borders = 10 + np.linspace(0, side, 4)
    block = fm.rectangle(side, side + 20, regions=lambda X: layers[np.digitize(X[1], borders)])
    job = block, fm.compression(0.07), 7

    bands = {name: fm.Micromorphic(cells[name], rubber) for name in cells}
    homogenized = fm.solve({"plate": plate, **bands}, *job)
    bands = {name: fm.DNS(cells[name], rubber) for name in cells}
    resolved = fm.solve({"plate": plate, **bands}, *job)

    homogenized.plot(out / "curves.png", beside=resolved)
    homogenized.plot_microstructure(out / "beside_dns.png", beside=resolved)
    gap = np.abs(homogenized.stress / resolved.stress - 1).max()
    if MPI.COMM_WORLD.rank == 0:
        for name, result in (("micromorphic", homogenized), ("DNS", resolved)):
            print(f"{name:>12}: final stress {result.stress[-1]:.5f} MPa")
        print(f"Gap to the DNS: at most {gap:.1%} in stress.")
    return homogenized, resolved


if __name__ == "__main__":
    main()
