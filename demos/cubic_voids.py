"""A block of 20×20×20 spherical voids, pressed into a die until it has buckled.

    ./run mpirun -n 2 python demos/cubic_voids.py [--quick] [--out DIR]

The die matters: with free sides this structure softens as it buckles, and so it localises.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import fenics_micromorph as fm

SIZE, VOIDS = 10.0, 20
WALLS = {"left": "x", "right": "x", "back": "z", "front": "z"}


def job(quick: bool) -> tuple:
    """The full model, the block and its load. The quick cell is far too stiff, and buckles late."""
    cell = fm.cubic_cell(SIZE, 1.15 * SIZE, mesh_size=SIZE if quick else None)
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    side = VOIDS * SIZE
    block = fm.box(side, side, side, divisions=(2, 2, 2) if quick else None)
    load = fm.loading(
        fm.displacement("bottom", x=0, y=0, z=0),
        fm.displacement("top", x=0, y=-(0.18 if quick else 0.12) * side, z=0),
        *(fm.displacement(wall, pattern="clamped", **{axis: 0}) for wall, axis in WALLS.items()),
    )
    return fm.Micromorphic(cell, rubber), block, load


def main(out: Path = Path("results/cubic_voids"), quick: bool = False) -> fm.Result:
    model, block, load = job(quick)
    surrogate = fm.Surrogate(model, tolerance=0.02)
    result = fm.solve(surrogate, block, load, 2 if quick else 4, out=out, overwrite=True)
    result.plot(out / "history.png")
    result.plot_cells(out / "cells.png")
    if MPI.COMM_WORLD.rank == 0:
        facts = result.summary["surrogate"]
        print(
            f"It buckles at {result.critical_strain:.2%}, and ends at {result.stress[-1]:.5f} MPa."
        )
        print(
            f"The surrogate learnt {facts['samples']} full cells, and was within "
            f"{facts['error']:.1%} of those that checked it. The pictures are in {out}/."
        )
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="coarse meshes")
    parser.add_argument("--out", type=Path, default=Path("results/cubic_voids"))
    main(**vars(parser.parse_args()))
