"""Fit a rubber's shear modulus and the holes' diameter to a force curve, with SciPy.

    ./run mpirun -n 2 python demos/fit_curve.py

The curve is synthetic: a DNS with known parameters, so that the fit can be judged. The slope and
the strain at which the block buckles together tell the two parameters apart.
"""

import functools
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import fenics_micromorph as fm

TRUE = (0.8, 8.5)  # the shear modulus in MPa, and the diameter in mm
GUESS = (1.2, 8.0)


def main(
    out: Path = Path("results/fit_curve"), holes: int = 12, mesh_size: float | None = None
) -> tuple[np.ndarray, float]:
    side, strain, steps = 10 * holes, 0.06, 6

    def force(method, shear, diameter, **options):
        cell = fm.square_cell(size=10, diameter=diameter, mesh_size=mesh_size)
        model = method(cell, fm.materials.neo_hookean(shear=shear, bulk=50 * shear), **options)
        result = fm.solve(model, fm.rectangle(side, side), fm.compression(strain), steps)
        return -result.reactions["top"][:, 1]

    synthetic = force(fm.DNS, *TRUE)

    # The force is proportional to the modulus, so only a new diameter needs a new solve.
    @functools.cache
    def unit_force(diameter):
        return force(fm.Micromorphic, 1.0, diameter, kinematics="point")

    def curve(shear, diameter):
        return shear * unit_force(diameter)

    # Each diameter has its own mesh, so the differences must be wide enough to see past that.
    fit = least_squares(
        lambda parameters: curve(*parameters) / synthetic - 1,
        GUESS,
        bounds=([0.1, 7.5], [10, 9.3]),
        diff_step=0.005,
        xtol=0.002,
    )

    gap = np.abs(curve(*TRUE) / synthetic - 1).max()
    if MPI.COMM_WORLD.rank == 0:
        for name, found, true in zip(("modulus", "diameter"), fit.x, TRUE, strict=True):
            print(f"{name:>8}: {found:.3f} for a true {true}, off by {found / true - 1:+.1%}")
        print(f"The fit is within {np.abs(fit.fun).max():.1%} of the synthetic curve.")
        print(f"Gap to the DNS, at the true parameters: at most {gap:.1%} in force.")

        figure = Figure(figsize=(6.5, 4), layout="constrained")
        axes = figure.subplots(subplot_kw={"xlabel": "travel (mm)", "ylabel": "force (N/mm)"})
        travel = np.linspace(0, strain * side, steps + 1)
        for name, parameters, forces, style in (
            ("first guess", GUESS, curve(*GUESS), "C7--"),
            ("fit", fit.x, curve(*fit.x), "C0-"),
            ("synthetic, from a DNS", TRUE, synthetic, "ko"),
        ):
            label = f"{name}: {parameters[0]:.3f} MPa, {parameters[1]:.2f} mm"
            axes.plot(travel, [0, *forces], style, label=label)
        axes.legend()
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / "fit.png", dpi=130)
    return fit.x, gap


if __name__ == "__main__":
    main()
