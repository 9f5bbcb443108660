"""Local against global buckling: a short column only patterns, a slender one then bends.

    ./run mpirun -n 2 python demos/columns.py

At six holes across the model warns that a DNS is the better tool. The surrogate stands in for
most cell solves, and checks itself.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np

import fenics_micromorph as fm


def main(out: Path = Path("results/columns")) -> dict[int, fm.Result]:
    cell = fm.square_cell(size=9.97, diameter=8.67)
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    model = fm.Surrogate(fm.Micromorphic(cell, rubber))

    results = {}
    for holes in (12, 30):
        column = fm.rectangle(6 * cell.size, holes * cell.size)
        result = results[holes] = fm.solve(model, column, fm.compression(0.05), steps=10)
        result.plot(out / f"curves_{holes}.png")

        sway = np.abs(result.displacement[:, :, 0].mean(axis=1))
        bent = result.strain[sway > 0.05 * cell.size]
        fate = f"has bent by {bent[0]:.1%}" if len(bent) else "stays straight"
        if MPI.COMM_WORLD.rank == 0:
            print(f"{holes} holes high: patterns at {result.critical_strain:.2%}, and {fate}")

    results[12].plot_microstructure(out / "columns.png", beside=results[30])
    return results


if __name__ == "__main__":
    main()
