"""What casts doubt on a run before it starts."""

from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry.cells.cell import Cell

# The thinnest ligament, in hole spacings, that elements of a tenth of the spacing bend well.
_THINNEST = 0.072


def input_warnings(cell: Cell, laws: list[Law], mesh_size: float) -> dict[str, str]:
    """The laws' own warnings, and that of `ligament_warning`."""
    found = {kind: text for law in laws for kind, text in law.warnings.items()}
    return found | ligament_warning(cell, mesh_size, cell.layout.narrowest)


def ligament_warning(cell: Cell, mesh_size: float, ligament: float) -> dict[str, str]:
    """One, if an even mesh is too coarse for a ligament of this width."""
    even = not cell.layout.graded
    if not (even and mesh_size > 0.999 * cell.size / 10 and ligament < _THINNEST * cell.size):
        return {}
    return {
        "mesh": f"the ligaments are only {ligament:.3g} wide, so this mesh makes them too stiff "
        f"in bending, often by over 5 %: give mesh_size={ligament / 2:.2g}"
    }
