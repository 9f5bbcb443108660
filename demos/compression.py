"""A strip of twelve holes, clamped at top and bottom, and compressed by 7.5 %.

    ./run mpirun -n 2 python demos/compression.py

The history, the pictures and the ParaView files go to results/compression, in place of those of
an earlier run of this demo.
"""

from pathlib import Path

from mpi4py import MPI

import fenics_micromorph as fm


def main(out: Path = Path("results/compression")) -> fm.Result:
    cell = fm.square_cell(size=9.97, diameter=8.67)
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    model = fm.Micromorphic(cell, rubber)
    specimen = fm.strip(height=12 * cell.size)

    result = fm.solve(
        model, specimen, fm.compression(0.075), steps=15, out=out, overwrite=True, progress=True
    )

    result.plot(out / "curves.png")
    result.plot_cells(out / "cells.png")
    if MPI.COMM_WORLD.rank == 0:
        print(f"The pattern appears at {result.critical_strain:.2%} strain.")
        print(f"The final stress is {result.stress[-1]:.5f} MPa. See {out}/.")
    return result


if __name__ == "__main__":
    main()
