"""One hexagonal sheet, three patterns: the ratio of its two strains picks the mix of modes.

./run mpirun -n 2 python demos/hexagonal.py
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np

import fenics_micromorph as fm

STRAINS = {"shear": (0.0, 0.03), "butterfly": (0.03, 0.0), "flower": (0.02, 0.02)}


def main(out: Path = Path("results/hexagonal")) -> dict[str, np.ndarray]:
    cell = fm.hexagonal_cell(size=1.386, diameter=1.28)
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    model = fm.Micromorphic(cell, rubber)
    side = 6 * cell.size
    sheet = fm.rectangle(side, side, divisions=(1, 1))

    amplitudes = {}
    for name, (along_x1, along_x2) in STRAINS.items():
        # Edges that move uniformly, and leave the pattern free, stand for a sheet without end.
        moves = {
            "x": lambda X, load, strain=along_x1: -load * strain * X[0],
            "y": lambda X, load, strain=along_x2: -load * strain * X[1],
        }
        edges = ("bottom", "top", "left", "right")
        load = fm.loading(*(fm.displacement(edge, **moves, pattern="free") for edge in edges))
        result = fm.solve(model, sheet, load, steps=3)
        result.plot_microstructure(out / f"{name}.png")

        amplitudes[name] = np.abs(result.v[-1]).mean(axis=0)
        if MPI.COMM_WORLD.rank == 0:
            print(f"{name:>9}: |v1|, |v2|, |v3| = {amplitudes[name].round(4)} mm")
    return amplitudes


if __name__ == "__main__":
    main()
