"""The error of each macro element on a plain rubber that is nearly incompressible."""

from harness import job, table

import fenics_micromorph as fm

PLANE, SPATIAL = ("triangle", "quadrilateral"), ("tetrahedron", "hexahedron")
SOLID = fm.Solid(fm.materials.neo_hookean(shear=1, bulk=1e5))


def block(shape, order, height, across, rows, grading=1):
    options = {"element": shape, "order": order, "grading": grading}
    if shape in PLANE:
        return fm.rectangle(1, height, divisions=(across, rows), **options)
    return fm.box(1, height, 1, divisions=(across, rows, across), **options)


def cantilever(shape, order, across, grading=1):
    held = fm.displacement("bottom", x=0, y=0, z=None if shape in PLANE else 0)
    load = fm.loading(held, fm.traction("top", x=1e-7))
    result = fm.solve(
        SOLID, block(shape, order, 10, across, 10 * across // order, grading), load, 1
    )
    return 1 / result.displacement[0, result.points[:, 1] > 9.999, 0].mean()


def bonded(shape, order, across, grading=1):
    specimen = block(shape, order, 1, across, across, grading)
    return fm.solve(SOLID, specimen, fm.compression(1e-4), 1).stress[0]


COLUMNS = (cantilever, 1), (cantilever, 2), (cantilever, 4), (bonded, 4), (bonded, 8)


def errors():
    rows = []
    for shapes, beam, cube in ((PLANE, 24, 48), (SPATIAL, 5, 10)):
        exact = {
            cantilever: cantilever(shapes[1], 2, beam, 4),
            bonded: bonded(shapes[1], 2, cube, 4),
        }
        for order, kind in enumerate(("linear", "quadratic"), 1):
            # The finest of these would be about as good as what they are set against.
            left_out = {(cantilever, 4), (bonded, 8)} if order == 2 and shapes is SPATIAL else ()
            for shape in shapes:
                found = [
                    ""
                    if (case, across) in left_out
                    else f"{case(shape, order, across) / exact[case] - 1:+.1%}"
                    for case, across in COLUMNS
                ]
                rows.append([f"{kind} {shape}", *found])
    return rows


def report():
    head = [f"{'block' if case is bonded else 'cantilever'}, {n} across" for case, n in COLUMNS]
    table(["element", *head], job(errors), "solid")
