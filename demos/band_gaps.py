"""How the band gaps of the paper's cell move as it is squeezed.

    ./run mpirun -n 2 python demos/band_gaps.py

Frequencies are in units of 2π √(μ/ρ) / ℓ, with the shear modulus μ and the hole spacing ℓ.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import fenics_micromorph as fm

SPACING, SHEAR = 9.97, 1.1


def main(out: Path = Path("results/band_gaps"), quick: bool = False):
    cell = fm.square_cell(SPACING, 8.67)
    rubber = fm.materials.bertoldi(c1=SHEAR / 2, c2=0.3, bulk=55.0)
    # With this density, the unit of ω is the one above.
    density = SHEAR * (2 * np.pi / SPACING) ** 2
    load = fm.uniform(H22=-0.2, P11=0)
    sweep = fm.dispersion(cell, rubber, load, 2 if quick else 20, density=density)

    if MPI.COMM_WORLD.rank == 0:
        for bands in (sweep[0], sweep[-1]):
            print(bands)
        figure = Figure(figsize=(12, 5), layout="constrained")
        left, middle, right = figure.subplots(1, 3, sharey=True)
        sweep[0].plot(ax=left)
        sweep.plot(ax=middle)
        sweep[-1].plot(ax=right)
        right.get_legend().remove()
        left.set_ylim(0, 1.03 * max(bands.omega.max() for bands in sweep))
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / "gaps.png", dpi=110)
    return sweep


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
