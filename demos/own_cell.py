"""A cell and a material of your own, from a mesh file to a result checked against DNS.

./run mpirun -n 2 python demos/own_cell.py
"""

from pathlib import Path

from mpi4py import MPI

import ufl

import fenics_micromorph as fm

# One period of a lattice of elliptical holes. `gmsh -2 ellipse.geo` made it.
MESH = Path(__file__).parent / "meshes" / "ellipse.msh"


def gent(F):
    """A rubber that stiffens as its chains straighten. In plane strain, I1 = F:F + 1."""
    shear, bulk, limit = 1.0, 50.0, 10.0
    I1, J = ufl.inner(F, F) + 1, ufl.det(F)
    chains = -shear * limit / 2 * ufl.ln(1 - (I1 - 3) / limit)
    return chains - shear * ufl.ln(J) + bulk / 2 * (J - 1) ** 2


def main(out: Path = Path("results/own_cell")) -> tuple[fm.Result, fm.Result]:
    buckling = fm.find_modes(fm.read_cell(MESH), gent)
    cell = buckling.cell

    strip, load = fm.strip(height=80.0), fm.compression(0.06)
    homogenized = fm.solve(fm.Micromorphic(cell, gent), strip, load, steps=12)
    ensemble = fm.solve(fm.Ensemble(cell, gent, shifts=4), strip, load, steps=2)

    homogenized.plot(out / "curves.png")
    homogenized.plot_cells(out / "cells.png")
    if MPI.COMM_WORLD.rank == 0:
        print(buckling)
        print(
            f"Stress: {homogenized.stress[-1]:.5f} homogenized, {ensemble.stress[-1]:.5f} resolved"
        )
    return homogenized, ensemble


if __name__ == "__main__":
    main()
