"""A cell of tilted beams that snaps shut under a force, and stays shut once the force is gone.

    ./run python demos/bistable_cell.py

The proportions are those of Shan et al. (2015): beams at 40°, and 0.12 times as thick as long.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np

import fenics_micromorph as fm


def tilted_beams(
    mesh_size: float, length: float = 6.0, angle: float = 40.0, slenderness: float = 0.12
):
    """Rows of thick bars. Each rests on the row below by two beams that lean against each other."""
    run, rise = length * np.cos(np.radians(angle)), length * np.sin(np.radians(angle))
    cut = slenderness * length / np.cos(np.radians(angle))  # a beam's thickness along X2
    post, gap, bar = 1.5, 5.0, 4.0
    below = np.array([(post + run, -gap), (post + run, 0), (post, rise)])
    beside = np.array([(post, cut), (post + run, rise + cut), (post + run, rise + cut + bar)])
    half = 2 * post + run
    holes = [
        fm.holes.polygon(np.vstack([side, side[::-1] * [-1, 1]]) + np.array([shift, 0]))
        for side, shift in ((below, 0), (beside, half))
    ]
    periods = [(2 * half, 0), (0, gap + rise + cut + 2 * bar + 1)]
    return fm.lattice_cell(periods, holes, mesh_size=mesh_size, modes="none")


def main(out: Path = Path("results/bistable_cell"), mesh_size: float = 0.7, steps: int = 20):
    model = fm.FirstOrder(tilted_beams(mesh_size), fm.materials.neo_hookean(shear=0.32, bulk=16.0))
    # Push, let go, pull, and let go again.
    force = fm.uniform(P22=-0.001, path=[3.2, -1.2, 0])
    pushed = fm.solve(model, fm.infinite(), force, [steps, steps, steps // 4 + 1])
    moved = fm.solve(model, fm.infinite(), fm.uniform(H22=-pushed.strain.max()), 2 * steps)

    if MPI.COMM_WORLD.rank == 0:
        for snap in pushed.snaps:
            print(
                f"At a stress of {snap.stress[0]:.5f} MPa the strain jumps from "
                f"{snap.strain[0]:.1%} to {snap.strain[1]:.1%}, and "
                f"{snap.energy:.3g} mJ/mm³ are lost."
            )
    pushed.plot(out / "curve.png", beside={"under a given strain": moved})
    pushed.plot_cells(
        out / "shut.png", step=int(np.abs(pushed.load[steps : 2 * steps]).argmin()) + steps
    )
    return pushed, moved


if __name__ == "__main__":
    main()
