"""A sheet with two sizes of holes, pinched at its sides, takes one way down and another way up.

    ./run python demos/biholar_hysteresis.py

The test is that of Florijn, Coulais and van Hecke (2014), here in plane strain. The pins set one
pattern, and the platen works against it. The sheet leans over, and then snaps into a slanted band.
"""

from pathlib import Path

from mpi4py import MPI

import fenics_micromorph as fm

PINCH, TRAVEL = 1.9, 0.7  # of each pin in mm, and of the platen in cm


def experiment():
    """The model, the specimen and the load."""
    holes = [fm.holes.circle(7), fm.holes.circle(10, centre=(10, 0))]
    cell = fm.lattice_cell([(10, 10), (10, -10)], holes)
    model = fm.DNS(cell, fm.materials.neo_hookean(shear=1.0, bulk=50.0))

    # The load pinches the sheet from 0 to 1. Beyond that it is 1 plus the platen's travel in cm.
    pins = [
        fm.displacement((x, y), x=lambda X, load, way=way: way * PINCH * min(load, 1))
        for x, way in ((3.5, 1), (56.5, -1))
        for y in (20, 40)
    ]
    platen = fm.displacement("top", y=lambda X, load: -10 * max(load - 1, 0))
    load = fm.loading(fm.displacement("bottom", y=0), platen, *pins, path=[1, 1 + TRAVEL, 1])
    return model, fm.rectangle(60, 60), load


def main(out: Path = Path("results/biholar_hysteresis"), steps: int = 20) -> fm.Result:
    result = fm.solve(*experiment(), [1, steps, steps])

    if MPI.COMM_WORLD.rank == 0:
        for snap in result.snaps:
            print(
                f"At a strain of {snap.strain[0]:.2%} the stress jumps from {snap.stress[0]:.5f} "
                f"to {snap.stress[1]:.5f} MPa, and {snap.energy:.3g} mJ/mm are lost."
            )
    result.plot(out / "curve.png")
    result.plot_microstructure(out / "pinched.png", step=0)
    result.plot_microstructure(out / "pressed.png", step=steps)
    return result


if __name__ == "__main__":
    main()
