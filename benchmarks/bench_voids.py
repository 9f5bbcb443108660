"""The sizes of the cubic cell's meshes."""

from harness import RUBBER, job, table

import fenics_micromorph as fm
from fenics_micromorph.models.base import core_of

MESHES = {
    "ℓ": (1.0, "trying a script out: it is far too stiff in bending"),
    "0.3ℓ": (0.3, "a first estimate"),
    "the default": (None, "results [within 1 %](validation.md#converged-values)"),
    "0.13ℓ": (0.13, "a check on the mesh"),
}


def sizes():
    rows = []
    for name, (size, use) in MESHES.items():
        core = core_of(fm.FirstOrder(fm.cubic_cell(1.0, 1.15, size, modes="none"), RUBBER))
        cell, unknowns = core.cell, core.space.size
        rows.append([name, f"{len(cell.mesh.elements):,}", f"{unknowns:,}", use])
    return rows


def report():
    table(["`mesh_size`", "tetrahedra", "unknowns", "use"], job(sizes), "cubic-meshes")
