"""What the arrays on a mesh's cells and points mean: groups, a thickness, or an image's voids."""

import re

import numpy as np

from fenics_micromorph.common.errors import warn
from fenics_micromorph.geometry.files import left_out

_TAGS = re.compile(r"physical|CellEntityIds|:ref|:tag|cell_tags|mat|region|domain|group", re.I)
_NO_TAGS = re.compile(r"geometrical|^vtk|partition|rank", re.I)
_MOST_PHASES = 16  # of an image; more values are shades of grey


def groups_of(tags: dict[str, np.ndarray], number: int) -> np.ndarray:
    """Return each element's group, from the whole numbers on cells that look most like tags."""
    for name in sorted(tags, key=lambda name: not _TAGS.search(name)):
        values, likely = tags[name], _TAGS.search(name)
        if len(values) != number or _NO_TAGS.search(name) or not (np.abs(values) < 2**31).all():
            continue
        serial = values.dtype.kind == "f" or len(np.unique(values)) == number
        if not (values % 1).any() and (likely or not serial):
            zero = (values == 0) & bool(re.search(":|cell_tags", name))
            ungrouped = zero | ((values == -1) & (name != "cell_tags"))
            return np.where(ungrouped, "", values.astype(int).astype(str))
    return np.full(number, "")


def warn_of_data(arrays: dict[str, np.ndarray], image: bool) -> None:
    """Warn of a thickness, and of an image whose voids are still in it.

    The arrays are named as `meshio_process` saves them.
    """
    shades, number = [], sum(len(rows) for key, rows in arrays.items() if key.startswith("cells"))
    tags = {k[7:]: values for k, values in arrays.items() if k.startswith("data")}
    for key, values in arrays.items():
        if key.startswith(("data", "field")) and len(values):
            left_out.field(name := key.split(" ", 2)[2], values)
            if values.min() < values.max() and not _NO_TAGS.search(name):
                shades.append(name)
    if image and shades:
        groups = set(groups_of(tags, number).tolist())
        # A few phases that are called materials, or numbered from 1, are all meant as solid.
        phases = 1 < len(groups) <= _MOST_PHASES
        if not phases or not (any(map(_TAGS.search, tags)) or min(groups - {""}) > "0"):
            warn(
                f"every pixel or voxel of the image is read as solid, whatever its {shades[0]!r}. "
                "If some are void, threshold the image and save the solid as a .vtu file. If none "
                "is, give the phases as whole numbers from 1, in its cell data"
            )
