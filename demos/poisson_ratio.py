"""Poisson's ratio against strain and porosity: buckling turns a perforated rubber auxetic.

    ./run mpirun -n 2 python demos/poisson_ratio.py

The medium has no end, and no stress across the load. Its DNS is one period of the pattern.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import fenics_micromorph as fm

POROSITIES = (0.45, 0.5, 0.6, 0.65)


def main(
    out: Path = Path("results/poisson_ratio"), porosities=POROSITIES
) -> dict[float, tuple[fm.Result, fm.Result]]:
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    job = fm.infinite(), fm.uniform(H22=-0.2, P11=0), 20

    results = {}
    for porosity in porosities:
        diameter = 20 * np.sqrt(porosity / np.pi)
        cell = fm.square_cell(size=10, diameter=diameter)
        homogenized = fm.solve(fm.Micromorphic(cell, rubber), *job)
        resolved = fm.solve(fm.DNS(cell, rubber), *job)
        results[porosity] = homogenized, resolved

        ratio = homogenized.poisson_ratio
        gap = np.abs(ratio - resolved.poisson_ratio).max()
        if MPI.COMM_WORLD.rank == 0:
            print(
                f"Porosity {porosity:.2f}: buckles at {homogenized.critical_strain:.2%}, and the "
                f"ratio goes from {ratio[0]:.3f} to {ratio[-1]:.3f}. Gap to the DNS: {gap:.3f}"
            )

    if MPI.COMM_WORLD.rank == 0:
        figure = Figure(figsize=(6.5, 4), layout="constrained")
        axes = figure.subplots()
        axes.axhline(0, color="0.7", linewidth=0.8)
        for porosity, (homogenized, resolved) in results.items():
            axes.plot(100 * homogenized.strain, homogenized.poisson_ratio, label=f"{porosity:.0%}")
            axes.plot(100 * resolved.strain, resolved.poisson_ratio, "k.", markersize=3)
        axes.set(xlabel="compressive strain (%)", ylabel="Poisson's ratio, −H11/H22")
        axes.set_title("Lines: micromorphic. Dots: DNS.")
        axes.legend(title="porosity")
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / "poisson_ratio.png", dpi=130)
    return results


if __name__ == "__main__":
    main()
