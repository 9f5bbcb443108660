"""The derivatives of a recorded run by its design's values. Any rank may ask for them alone."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from fenics_micromorph.boundary.linear_measures import Sparse
from fenics_micromorph.common.errors import InputError, choice, warn_here
from fenics_micromorph.macro.adjoint import Adjoint, unpacked, whole
from fenics_micromorph.macro.critical_slope import REPEATED, ROUNDED
from fenics_micromorph.output.record import Record

CRITICAL = "critical_load", "critical_strain"
# What a result calls the arrays that its steps hold under other names.
_STORED = {"support_displacements": "moves"}
# A step within this share of a critical load is at it.
_AT = 5e-4
_MOST_ENTRIES = 100_000_000


class Derivatives:
    """A step's measures are one vector, of which each quantity has a slice.

    Attributes:
        names: The design's values.
        graded: Whether each is a function of X, whose derivatives are by Gauss point.
        shapes: By quantity, its shape in one step.
        slices: Its place in that vector.
        width: The length of that.
        faults: What has been found to have no derivative, and why.
    """

    def __init__(self, record: Record) -> None:
        self._record, geometry = record, record.geometry
        if "design" not in geometry:
            raise InputError(
                "this result has no derivatives: solve a model that an fm.Design has made"
            )
        self.names, self.graded = geometry["design"].tolist(), geometry["design_graded"]
        self.shapes: dict[str, list[int]] = json.loads(str(geometry["measure_shapes"]))
        ends = np.cumsum([0, *(int(np.prod(shape)) for shape in self.shapes.values())])
        self.slices = dict(zip(self.shapes, map(slice, ends[:-1], ends[1:]), strict=True))
        self.width = int(ends[-1])
        self._measures = unpacked("measures", geometry)
        self._fixed = unpacked("rates", geometry), unpacked("free", geometry)
        self._points = len(geometry["gauss_points"])
        self.faults: list[str] = []

    def of(self, name: str, weights: Any) -> dict[str, Any]:
        """See `Result.derivative`."""
        public = {stored: own for own, stored in _STORED.items()}
        name = choice("name", name, [*(public.get(k, k) for k in self.shapes), *CRITICAL])
        if name in CRITICAL:
            if weights is not None:
                raise InputError(f"the {name} is one number, so it takes no weights")
            found = self._by_name(self.critical()[CRITICAL.index(name)])
        elif weights is not None:
            found = self._by_name(self._weighted(_STORED.get(name, name), weights))
        else:
            found = self._whole(_STORED.get(name, name))
        for fault in dict.fromkeys(self.faults):
            warn_here(f"{fault}, so that derivative is NaN")
        return found

    def pulled(self, step: int, seeds: Sparse) -> np.ndarray:
        """For rows of weights on a step's measures, the derivatives by row, point and value."""
        found = np.zeros((seeds.shape[0], self._points, len(self.names)))
        if len(rows := np.flatnonzero(np.diff(seeds.indptr))):
            partials = np.vsplit(self._checked(seeds[rows] @ self._measures).toarray().T, 2)
            adjoint = self._adjoint(step)
            found[rows] = adjoint.pulled(*partials) if adjoint else np.nan
        return found

    def critical(self) -> np.ndarray:
        """Those of the critical load and strain, by point and value."""
        summary, start = self._record.summary, "the critical load has no derivative"
        if (load := summary["critical_load"]) is None:
            raise InputError("the specimen did not buckle, so it has no critical load: go further")
        step = next((s for s in self._record.steps if s.get("critical_at") == load), {})
        if "critical_slopes" not in step:
            snaps = any(snap["before"]["load"] == load for snap in summary["snaps"])
            self.faults.append(f"{start}: {'the specimen snaps there' if snaps else ROUNDED}")
            return np.full((2, self._points, len(self.names)), np.nan)
        if not step["critical_sharp"]:
            warn_here(
                "a slight imperfection, such as that of a mesh with no symmetry, rounds off the "
                "bifurcation, so the critical load's derivative may be off by a few per cent"
            )
        for k in np.flatnonzero(np.isnan(step["critical_slopes"]).any(axis=(0, 1))):
            self.faults.append(f"{start} by {self.names[k]}: {REPEATED}")
        return step["critical_slopes"]

    def _adjoint(self, step: int) -> Adjoint | None:
        arrays, summary = self._record.steps[step], self._record.summary
        load, snaps = float(arrays["load"]), [s["before"]["load"] for s in summary["snaps"]]
        near = [at for at in summary["critical_loads"] if abs(at - load) <= _AT * abs(at)]
        adjoint = Adjoint(*self._fixed, whole(unpacked("stiffness", arrays)), arrays["coupling"])
        if not near and adjoint.is_stable:
            return adjoint
        event = "snaps" if set(near) & set(snaps) else "buckles"
        self.faults.append(f"the step to load {load:.6g} ends where the specimen {event}")
        return None

    def _checked(self, rows: Sparse) -> Sparse:
        if np.isnan(rows.data).any():
            self.faults.append("no node of a strip shows its sideways P")
        return rows

    def _by_name(self, found: np.ndarray) -> dict[str, Any]:
        """From the last two axes, for points and values."""
        pairs = zip(self.names, self.graded, strict=True)
        return {
            name: found[..., k] if graded else found[..., k].sum(axis=-1)
            for k, (name, graded) in enumerate(pairs)
        }

    def _weighted(self, name: str, weights: Any) -> np.ndarray:
        shape = len(self._record.steps), *self.shapes[name]
        try:
            given = self._stacked(weights, shape) if isinstance(weights, Mapping) else weights
            rows = np.broadcast_to(np.asarray(given, dtype=float), shape).reshape(shape[0], -1)
        except (TypeError, ValueError):
            raise InputError(f"weights must be numbers in the result's shape, {shape}") from None
        if not np.isfinite(rows).all():
            raise InputError("weights must be finite")
        seeds = scipy.sparse.csr_matrix(rows) @ self._selection(name)
        return np.sum([self.pulled(step, seeds[step])[0] for step in range(len(rows))], axis=0)

    def _stacked(self, weights: Mapping[str, Any], shape: tuple[int, ...]) -> np.ndarray:
        """Weights that are given by support."""
        supports, stacked = self._record.geometry["supports"].tolist(), np.zeros(shape)
        for name, own in weights.items():
            stacked[:, supports.index(choice("a support", name, supports))] = own
        return stacked

    def _selection(self, name: str) -> Sparse:
        return scipy.sparse.identity(self._measures.shape[0], format="csr")[self.slices[name]]

    def _whole(self, name: str) -> dict[str, Any]:
        steps, seeds = range(len(self._record.steps)), self._selection(name)
        points = self._points if self.graded.any() else 1
        shape = len(steps), *self.shapes[name], points, len(self.names)
        if not self.graded.any():
            rows = self._checked(seeds @ self._measures)
            found = np.array([rows @ self._pushed(step) for step in steps])
        elif np.prod(shape) > _MOST_ENTRIES:
            raise InputError(
                f"the derivatives of each of {len(steps) * seeds.shape[0]:,} numbers by each of "
                f"{self._points:,} graded values are too many: give weights for their sum"
            )
        else:
            found = np.array([self.pulled(step, seeds) for step in steps])
        by_name = self._by_name(found.reshape(shape))
        if name not in ("reactions", "moves"):
            return by_name
        supports = self._record.geometry["supports"].tolist()
        return {
            key: {support: array[:, i] for i, support in enumerate(supports)}
            for key, array in by_name.items()
        }

    def _pushed(self, step: int) -> np.ndarray:
        adjoint, shape = self._adjoint(step), (self._measures.shape[1], len(self.names))
        return np.vstack(adjoint.pushed()) if adjoint else np.full(shape, np.nan)
