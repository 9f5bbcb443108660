"""What casts doubt on a run before it starts."""

from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry.cells.cell import Cell

# The thinnest ligament, in hole spacings, that elements of a tenth of the spacing bend well.
_THINNEST = 0.072


def input_warnings(cell: Cell, laws: list[Law], mesh_size: float) -> dict[str, str]:
    """The laws' own warnings, and one if the mesh is too coarse for the ligaments."""
    found = {kind: text for law in laws for kind, text in law.warnings.items()}
    ligament, even = cell.layout.narrowest, not cell.layout.graded
    if even and mesh_size > 0.999 * cell.size / 10 and ligament < _THINNEST * cell.size:
        found["mesh"] = (
            f"the ligaments are only {ligament:.3g} wide, so this mesh makes them too stiff "
            f"in bending, often by over 5 %: give mesh_size={ligament / 2:.2g}"
        )
    return found
