"""Fit a rubber's shear modulus and the holes' diameter to a force curve.

    ./run mpirun -n 2 python demos/fit_curve.py

The curve is synthetic: a DNS with known parameters, so that the fit can be judged. The slope and
the strain at which the block buckles together tell the two parameters apart.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import fenics_micromorph as fm

TRUE = (0.8, 8.5)  # the shear modulus in MPa, and the diameter in mm
# The guess must buckle within the test. If it does not, the curve fixes only a mix of the two.
GUESS = (1.2, 8.9)


def main(
    out: Path = Path("results/fit_curve"), holes: int = 12, mesh_size: float | None = None
) -> tuple[np.ndarray, float]:
    side, strain, steps = 10 * holes, 0.06, 6
    job = fm.rectangle(side, side), fm.compression(strain), steps

    def family(diameter):
        cell = fm.square_cell(size=10, diameter=diameter, mesh_size=mesh_size)
        return fm.Micromorphic(cell, fm.materials.neo_hookean(shear=1, bulk=50), kinematics="point")

    # The force is proportional to the modulus, so only the diameter needs a search.
    def force(result, shear=1.0):
        return -shear * result.reactions["top"][:, 1]

    def modulus(result):
        return np.exp(np.log(synthetic / force(result)).mean())

    def misses(result):
        return np.log(force(result, modulus(result)) / synthetic)

    design = fm.Design(family, diameter=(7.7, 9.3))
    synthetic = force(fm.solve(design.resolved(diameter=TRUE[1]), *job), TRUE[0])
    best = fm.optimize(design, *job, objective=misses, start={"diameter": GUESS[1]}, tolerance=0.02)
    fit = np.array([modulus(best.result), best.values["diameter"]])

    guessed, true = (force(fm.solve(family(d), *job), shear) for shear, d in (GUESS, TRUE))
    gap, left = np.abs(true / synthetic - 1).max(), np.abs(misses(best.result)).max()
    if MPI.COMM_WORLD.rank == 0:
        for name, found, known in zip(("modulus", "diameter"), fit, TRUE, strict=True):
            print(f"{name:>8}: {found:.3f} for a true {known}, off by {found / known - 1:+.1%}")
        print(f"After {len(best.history)} solves, the fit is within {left:.1%} of the curve.")
        print(f"Gap to the DNS, at the true parameters: at most {gap:.1%} in force.")

        figure = Figure(figsize=(6.5, 4), layout="constrained")
        axes = figure.subplots(subplot_kw={"xlabel": "travel (mm)", "ylabel": "force (N/mm)"})
        travel = np.linspace(0, strain * side, steps + 1)
        for name, values, forces, style in (
            ("first guess", GUESS, guessed, "C7--"),
            ("fit", fit, force(best.result, fit[0]), "C0-"),
            ("synthetic, from a DNS", TRUE, synthetic, "ko"),
        ):
            label = f"{name}: {values[0]:.3f} MPa, {values[1]:.2f} mm"
            axes.plot(travel, [0, *forces], style, label=label)
        axes.legend()
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / "fit.png", dpi=130)
    return fit, gap


if __name__ == "__main__":
    main()
