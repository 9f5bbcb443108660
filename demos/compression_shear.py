"""A square of 4×4 holes under compression and shear, beside its DNS.

./run mpirun -n 2 python demos/compression_shear.py
"""

from pathlib import Path

from mpi4py import MPI

import fenics_micromorph as fm


def main(out: Path = Path("results/compression_shear")) -> tuple[fm.Result, fm.Result]:
    cell = fm.square_cell(size=9.97, diameter=8.67)
    rubber = fm.materials.bertoldi(c1=0.55, c2=0.3, bulk=55.0)
    square = fm.rectangle(4 * cell.size, 4 * cell.size)
    load = fm.compression(0.075, shear=0.075)

    model = fm.Micromorphic(cell, rubber)
    homogenized = fm.solve(model, square, load, steps=10, out=out, overwrite=True)
    resolved = fm.solve(fm.DNS(cell, rubber), square, load, steps=10)

    homogenized.plot_fields(out / "fields.png")
    homogenized.plot_microstructure(out / "beside_dns.png", beside=resolved)
    homogenized.animate(out / "beside_dns.gif", beside=resolved)
    if MPI.COMM_WORLD.rank == 0:
        for name, result in (("micromorphic", homogenized), ("DNS", resolved)):
            shear_stress = result.reactions["top"][-1, 0] / (4 * cell.size)
            print(f"{name:>12}: stress {result.stress[-1]:.5f}, shear {shear_stress:.5f} MPa")
    return homogenized, resolved


if __name__ == "__main__":
    main()
