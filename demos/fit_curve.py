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

TRUE = {"shear": 0.8, "diameter": 8.5}  # in MPa and mm
# If no trial buckles within the test, the curve fixes only a mix of the two: try larger holes then.
GUESS = {"shear": 1.2, "diameter": 8.0}


def main(
    out: Path = Path("results/fit_curve"),
    holes: int = 12,
    mesh_size: float | None = None,
    guess: dict[str, float] = GUESS,
) -> tuple[dict[str, float], float]:
    side, strain, steps = 10 * holes, 0.06, 6
    job = fm.rectangle(side, side), fm.compression(strain), steps

    def family(shear, diameter):
        cell = fm.square_cell(size=10, diameter=diameter, mesh_size=mesh_size)
        rubber = fm.materials.neo_hookean(shear=shear, bulk=50 * shear)
        return fm.Micromorphic(cell, rubber)

    def force(result):
        return -result.reactions["top"][:, 1]

    def misses(result):
        return np.log(force(result) / synthetic)

    design = fm.Design(family, shear=(0.4, 1.6), diameter=(7.7, 9.3))
    synthetic = force(fm.solve(design.resolved(**TRUE), *job))
    best = fm.optimize(design, *job, objective=misses, start=guess, tolerance=0.02)

    guessed, true = (force(fm.solve(family(**values), *job)) for values in (guess, TRUE))
    gap, left = np.abs(true / synthetic - 1).max(), np.abs(misses(best.result)).max()
    if MPI.COMM_WORLD.rank == 0:
        for name, known in TRUE.items():
            found = best.values[name]
            print(f"{name:>8}: {found:.3f} for a true {known}, off by {found / known - 1:+.1%}")
        print(f"After {len(best.history)} solves, the fit is within {left:.1%} of the curve.")
        print(f"Gap to the DNS, at the true parameters: at most {gap:.1%} in force.")

        figure = Figure(figsize=(6.5, 4), layout="constrained")
        axes = figure.subplots(subplot_kw={"xlabel": "travel (mm)", "ylabel": "force (N/mm)"})
        travel = np.linspace(0, strain * side, steps + 1)
        for name, values, forces, style in (
            ("first guess", guess, guessed, "C7--"),
            ("fit", best.values, force(best.result), "C0-"),
            ("synthetic, from a DNS", TRUE, synthetic, "ko"),
        ):
            label = f"{name}: {values['shear']:.3f} MPa, {values['diameter']:.2f} mm"
            axes.plot(travel, [0, *forces], style, label=label)
        axes.legend()
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / "fit.png", dpi=130)
    return best.values, gap


if __name__ == "__main__":
    main()
