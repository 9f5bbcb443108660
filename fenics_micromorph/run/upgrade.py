"""Resume a run of an earlier format: keep its steps, and follow its path again to their end."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.common.fingerprint import lasting_differences
from fenics_micromorph.common.ranking import Measured
from fenics_micromorph.geometry import elements
from fenics_micromorph.geometry.mesh import Mesh
from fenics_micromorph.output.record import RESULT_FORMAT, Record, regions_of
from fenics_micromorph.output.surfaces import cell_of, mesh_of
from fenics_micromorph.run.changes import change, measured

# The arrays of a geometry that say what a step's fields lie on.
_MESHES = re.compile(r"(region\d+_)?((cell_)?(points|elements)|modes)")
# The arrays of a step that lie on no mesh.
_MEASURES = {"strain", "stress", "H", "P", "reactions", "moments", "moves", "amplitude", "spread"}
# The entries of a method that follow from today's element.
_OF_MESH = {"element", "mesh_size", "degree"}
# By what share two meshes of one solid may differ in area, and two curves in a visible step.
_SAME_SOLID, _VISIBLE = 3e-3, 1e-3


def is_outdated(record: Record) -> bool:
    """Whether its checkpoint and its fingerprint are of an earlier format."""
    return record.summary["format"] < RESULT_FORMAT


def options_of(record: Record) -> dict[str, Any]:
    """The method with which a run goes on. That of an earlier format takes today's element."""
    method = record.summary["method"]
    return _without_mesh(method) if is_outdated(record) else method


def _without_mesh(method: dict[str, Any]) -> dict[str, Any]:
    rest = {name: value for name, value in method.items() if name not in _OF_MESH}
    regions = {name: _without_mesh(own) for name, own in method.get("regions", {}).items()}
    return rest | ({"regions": regions} if regions else {})


def is_remeshed(earlier: Record, new: Record) -> bool:
    """Whether the fields of one would not fit the other."""
    pairs = [
        (earlier.geometry.get(n, ()), a) for n, a in new.geometry.items() if _MESHES.fullmatch(n)
    ]
    return not all(np.shape(a) == b.shape and np.allclose(a, b, 0, _slack(b)) for a, b in pairs)


def _slack(array: np.ndarray) -> float:
    return 1e-9 * np.abs(array).max(initial=0)


def outdated_changes(earlier: Record, new: Record, layered: bool) -> list[str]:
    """What differs between two cases, whatever rules their default meshes followed.

    The width of a specimen that is `layered` is a matter of such rules too.
    """
    stored, marks = earlier.summary["fingerprint"], new.summary["fingerprint"]
    meshed = ("grading", "regions") if is_remeshed(earlier, new) else ()
    changed = lasting_differences(stored, marks, "specimen", "load", *meshed)
    if options_of(earlier) != _without_mesh(new.summary["method"]):
        return [*changed, "method"]
    before, now = (record.geometry for record in (earlier, new))
    sides = [1] if layered else slice(None)
    if not _alike(before["extent"][sides], now["extent"][sides], 1e-9):
        changed.append("specimen")
    elif not _alike(_shares(before), _shares(now), _SAME_SOLID):
        changed.append("specimen or its cell")
    elif "modes" in now and not all(
        len(a["modes"]) == len(b["modes"]) and same_cell(cell_of(a), cell_of(b))
        for a, b in zip(regions_of(before), regions_of(now), strict=True)
    ):
        changed.append("cell")
    return changed


def _shares(geometry: Arrays) -> np.ndarray:
    """The share of each group in the specimen's bounding box, or in a strip's height."""
    mesh = mesh_of(geometry)
    if mesh.across:
        heights = np.ptp(mesh.points[mesh.elements, 1], axis=1)
        return np.bincount(mesh.groups, heights) / geometry["extent"][1]
    return _areas(mesh) / geometry["extent"].prod()


def _areas(mesh: Mesh) -> np.ndarray:
    return np.bincount(mesh.groups, elements.quadrature(mesh)[1].sum(axis=1))


def same_cell(a: Mesh, b: Mesh) -> bool:
    """Whether two meshes of a cell have the same area in each group."""
    return _alike(_areas(a), _areas(b), _SAME_SOLID)


def _alike(a: np.ndarray, b: np.ndarray, share: float) -> bool:
    return a.shape == b.shape and np.allclose(a, b, share, 0)


def kept_steps(earlier: Record, again: Record) -> list[Arrays]:
    """The earlier steps' measures, with fields from the new run, since its element is another."""
    kept = []
    for old, new in zip(earlier.steps, again.steps, strict=True):
        kept.append(new | {name: old[name] for name in old.keys() & _MEASURES})
        # A step that does not say what it imposed has no H or P to draw either.
        if "imposed" not in old:
            del kept[-1]["imposed"]
    return kept


def step_warning(kept: list[Arrays], again: Record, shear: float) -> dict[str, str]:
    """One, if the curve has a step where the kept steps end."""
    joined = replace(again, steps=[*again.steps[:-1], kept[-1]])
    gap = change(measured(joined), measured(again), shear)
    if gap <= _VISIBLE + again.summary["method"].get("tolerance", 0) / 2:
        return {}
    message = (
        f"the curve has a step of {100 * gap:.2g} % after load {kept[-1]['load']:.6g}: the results "
        "up to there are those of an earlier release. Run the case afresh for one smooth curve"
    )
    return {"upgrade": Measured.of(message, gap)}
