"""Find the cubic cell that has a given stiffness, and buckles at a given strain.

    ./run python demos/design_cubic.py

The voids' diameter and the rubber's modulus are free. It also writes a block of 4³ voids to print.
"""

import sys
from pathlib import Path

from mpi4py import MPI

from matplotlib.figure import Figure

import fenics_micromorph as fm

STRAIN, STIFFNESS = 0.08, 0.3  # the second is in MPa, at 1 % strain with the sides held


def misses(result):
    stiffness = -result.stress[0] / result.strain[0]
    return [result.critical_strain / STRAIN - 1, stiffness / STIFFNESS - 1]


def main(out: Path = Path("results/design_cubic"), quick: bool = False):
    def family(diameter, shear):
        cell = fm.cubic_cell(10, diameter, mesh_size=10 if quick else None)
        rubber = fm.materials.neo_hookean(shear=shear, bulk=50 * shear)
        return fm.Micromorphic(cell, rubber)

    design = fm.Design(family, diameter=(11.4, 12.4), shear=(0.6, 1.6))
    job = fm.infinite(), fm.uniform(H22=-1, path=[0.01, 0.1]), (1, 1 if quick else 9)
    options = {"tolerance": 0.2 if quick else 0.01, "out": out, "overwrite": True}
    best = fm.optimize(design, *job, objective=misses, **options)
    fm.export(out / "block.stl", design(**best.values), fm.box(40, 40, 40))

    if MPI.COMM_WORLD.rank == 0:
        result, found = best.result, "diameter {diameter:.3f} mm, shear modulus {shear:.3f} MPa"
        print(f"After {len(best.history)} solves: {found.format(**best.values)}.")
        print(
            "On a fresh mesh, strain and stiffness miss by {:+.2%} and {:+.2%}.".format(
                *misses(result)
            )
        )
        figure = Figure(figsize=(6.5, 4), layout="constrained")
        axes = figure.subplots(subplot_kw={"title": found.format(**best.values)})
        axes.plot([0, *100 * result.strain], [0, *-result.stress], "o-", label="designed")
        axes.plot([0, 100 * STRAIN], [0, STIFFNESS * STRAIN], "k--", label="target stiffness")
        axes.axvline(100 * STRAIN, color="k", linestyle=":", label="target critical strain")
        axes.set(xlabel="strain (%)", ylabel="compressive stress (MPa)")
        axes.legend()
        figure.savefig(out / "cubic.png", dpi=130)
    return best


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
