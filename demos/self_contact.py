"""A block of 8×8 holes, compressed by 30 %: the holes close, and their walls take the load.

    ./run mpirun -n 2 python demos/self_contact.py

Two more runs turn contact off, to show what it does. Their walls pass through each other, and
they warn of it.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np

import fenics_micromorph as fm


def main(
    out: Path = Path("results/self_contact"),
    holes: int = 8,
    mesh_size: float | None = None,
    steps: int = 15,
) -> dict[str, fm.Result]:
    cell = fm.square_cell(size=10, diameter=8.7, mesh_size=mesh_size)
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    job = fm.rectangle(10 * holes, 10 * holes), fm.compression(0.3), steps

    models = {
        "micromorphic": fm.Micromorphic(cell, rubber),
        "DNS": fm.DNS(cell, rubber),
        "micromorphic, no contact": fm.Micromorphic(cell, rubber, contact=False),
        "DNS, no contact": fm.DNS(cell, rubber, contact=False),
    }
    results = {name: fm.solve(model, *job) for name, model in models.items()}

    homogenized, resolved = results["micromorphic"], results["DNS"]
    others = {name: result for name, result in results.items() if result is not homogenized}
    homogenized.plot(out / "curves.png", beside=others)
    homogenized.animate(out / "beside_dns.gif", beside=resolved)
    gap = np.abs(homogenized.stress / resolved.stress - 1).max()
    if MPI.COMM_WORLD.rank == 0:
        for name, result in results.items():
            print(f"{name:>24}: final stress {result.stress[-1]:.5f} MPa")
        print(f"Gap to the DNS, with contact: at most {gap:.1%} in stress.")
    return results


if __name__ == "__main__":
    main()
