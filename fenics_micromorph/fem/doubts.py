"""What casts doubt on a run before it starts."""

from fenics_micromorph.common.ranking import Measured
from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry.cells.cell import Cell

# The thinnest ligament, in hole spacings, that elements of a tenth of the spacing bend well.
_THINNEST = 0.072
_NOTABLE = 0.03


def input_warnings(laws: list[Law], error: float | None) -> dict[str, str]:
    """The laws' own warnings, and one for a mesh whose relative error is notable."""
    found = {kind: text for law in laws for kind, text in law.warnings.items()}
    if error and error >= _NOTABLE:
        message = (
            f"the cell's mesh is too coarse, and may put stresses off by {100 * error:.0f} %: "
            "give a smaller mesh_size, or a finer mesh"
        )
        found["mesh"] = Measured.of(message, error)
    return found


def ligament_warning(cell: Cell, mesh_size: float, degree: int, ligament: float) -> dict[str, str]:
    """One, if even, quadratic elements are too coarse for a ligament that was not measured."""
    even = degree == 2 and not cell.layout.graded
    if not (even and mesh_size > 0.999 * cell.size / 10 and ligament < _THINNEST * cell.size):
        return {}
    return {
        "mesh": f"the ligaments are only {ligament:.3g} wide, so this mesh makes them too stiff "
        f"in bending, often by over 5 %: give mesh_size={ligament / 2:.2g}"
    }
