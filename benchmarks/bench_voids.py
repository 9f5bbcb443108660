"""The cubic cell: the sizes of its meshes, and a clamped strip of it against its DNS."""

from harness import RUBBER, job, table

import fenics_micromorph as fm
from fenics_micromorph.models.base import core_of

MESHES = {
    "ℓ": (1.0, "trying a script out: it is far too stiff in bending"),
    "0.3ℓ": (0.3, "a first estimate"),
    "the default": (None, "results [within 1.5 %](validation.md#converged-values)"),
    "0.13ℓ": (0.13, "a check on the mesh"),
}


def sizes():
    rows = []
    for name, (size, use) in MESHES.items():
        cell = fm.cubic_cell(1.0, 1.15, size, modes="none")
        unknowns = core_of(fm.FirstOrder(cell, RUBBER)).space.size
        rows.append([name, f"{len(cell.mesh.elements):,}", f"{unknowns:,}", use])
    return rows


def strip():
    cell = fm.find_modes(fm.cubic_cell(1.0, 1.15, 0.3), RUBBER).cell
    clamped = fm.strip(8.0), fm.compression(0.14), 2
    runs = {
        "DNS": (fm.DNS(cell, RUBBER), *clamped),
        "micromorphic, `point`": (fm.Micromorphic(cell, RUBBER, kinematics="point"), *clamped),
        # A first-order strip is uniform.
        "first-order": (fm.FirstOrder(cell, RUBBER), fm.infinite(), fm.uniform(H22=-0.14), 2),
    }
    results = {name: fm.solve(*run) for name, run in runs.items()}
    return [
        [
            name,
            f"{result.critical_strain:.2%}",
            *(
                f"{own:.5f}" + f", {own / exact - 1:+.1%}" * (name != "DNS")
                for own, exact in zip(result.stress, results["DNS"].stress, strict=True)
            ),
        ]
        for name, result in results.items()
    ]


def report():
    table(["`mesh_size`", "tetrahedra", "unknowns", "use"], job(sizes), "cubic-meshes")
    table(["model", "critical strain", "stress at 7 % (MPa)", "at 14 %"], job(strip), "cubic-strip")
