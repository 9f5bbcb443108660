"""A sheet with holes of two sizes, confined from the sides, and then compressed from above.

    ./run mpirun -n 2 python demos/confined_sheet.py

The confinement flattens the large holes into upright ellipses. The compression favours lying ones,
and the sheet splits into a domain of each. The wall between them is about one hole thick, which is
too thin for a homogenized model: it warns, and its gap to the DNS grows.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np

import fenics_micromorph as fm


def main(
    out: Path = Path("results/confined_sheet"), holes: int = 12
) -> tuple[fm.Result, fm.Result]:
    diameters = {(0, 0): 10, (10, 10): 10, (10, 0): 7, (0, 10): 7}
    circles = [fm.holes.circle(d, centre=centre) for centre, d in diameters.items()]
    cell = fm.lattice_cell([(20, 0), (0, 20)], circles)
    rubber = fm.materials.neo_hookean(shear=1.0, bulk=50.0)

    # Up to load 1 the right edge moves in by 5 %. From there to 2, the top moves down by 12.5 %.
    # The rollers run through the holes' centres, which leaves the pattern free.
    side = 10 * holes
    load = fm.loading(
        fm.displacement("left", x=0, pattern="free"),
        fm.displacement("bottom", y=0, pattern="free"),
        fm.displacement("right", x=lambda X, t: -0.05 * side * min(t, 1), pattern="free"),
        fm.displacement("top", y=lambda X, t: -0.125 * side * max(t - 1, 0), pattern="free"),
        path=[1, 2],
    )
    job = fm.rectangle(side, side), load, [1, 10]
    homogenized = fm.solve(fm.Micromorphic(cell, rubber), *job)
    resolved = fm.solve(fm.DNS(cell, rubber), *job)

    homogenized.plot(out / "curves.png", beside=resolved)
    homogenized.plot_microstructure(out / "beside_dns.png", beside=resolved)
    gap = np.abs(homogenized.stress / resolved.stress - 1).max()
    if MPI.COMM_WORLD.rank == 0:
        print(f"Gap to the DNS: at most {gap:.1%} in stress.")
    return homogenized, resolved


if __name__ == "__main__":
    main()
