"""Compute and draw every result of Rokoš et al. (2019), and set its claims beside the numbers.

    ./run mpirun -n 2 python demos/reproduce_paper.py [--quick] [--out DIR]

The models are the paper's variants, on the default element. Every run is stored as it goes, so
it picks up where it stopped.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

from paper import claims, figures
from paper.runs import FULL, QUICK, Runs


def main(out: Path, quick: bool = False) -> dict[str, claims.Claim]:
    runs = Runs(out / "runs", QUICK if quick else FULL)
    runs.solve_all()
    measured = claims.measure(runs)
    if MPI.COMM_WORLD.rank == 0:
        figures.draw_all(runs, out)
        tables = claims.tables(runs, measured)
        (out / "tables.md").write_text(tables, encoding="utf-8")
        print(f"\n{tables}\nThe figures are in {out}/.")
    return measured


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="coarse meshes and few ratios")
    parser.add_argument("--out", type=Path, help="default: results/paper, or results/paper-quick")
    options = parser.parse_args()
    main(
        options.out or Path("results/paper-quick" if options.quick else "results/paper"),
        options.quick,
    )
