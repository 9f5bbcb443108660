"""Check a model that a user passes against a stored run, and take from it what the run lacks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.fingerprint import Identity, differences, fingerprint, joined, same
from fenics_micromorph.common.regional import Regional
from fenics_micromorph.element.energy import element_energy
from fenics_micromorph.element.law import Law
from fenics_micromorph.geometry.specimens.box import box
from fenics_micromorph.geometry.specimens.specimen import rectangle
from fenics_micromorph.kinematics.given import PRESSURE, Entries
from fenics_micromorph.loads.loading import compression
from fenics_micromorph.local.inside import Physics
from fenics_micromorph.local.laws import PointLaw
from fenics_micromorph.macro.solid import SolidModel
from fenics_micromorph.models.base import Models, family_of, regional_cores
from fenics_micromorph.output.record import Record
from fenics_micromorph.resolved.model import ResolvedModel
from fenics_micromorph.run.choice import finer, periodic_cell
from fenics_micromorph.run.meshes import Meshes


def physics_of(models: Models, record: Record) -> Physics:
    """The models' internal ones, or an `InputError` that names how they differ from the run's."""
    method, geometry, family = record.summary["method"], record.geometry, family_of(models)
    if isinstance(models, Mapping):
        # The run's order of the regions numbers them.
        order = {name.casefold(): k for k, name in enumerate(method.get("regions", {}))}
        models = dict(sorted(models.items(), key=lambda pair: order.get(pair[0].casefold(), 0)))
    # The specimen only gives a lone solid its dimension.
    specimen = (rectangle, box)[len(geometry["extent"]) == 3](*geometry["extent"].tolist())
    regional = regional_cores(models, specimen, compression(0.01), method["element"])
    if regional.main.laws[0].element != method["element"]:
        raise _mismatch(["element"])
    names = geometry["given"][:, 0].tolist()
    if unknown := set(names) - {PRESSURE.name}:
        raise InputError(f"no model can be passed for a run that was given {', '.join(unknown)}")
    given = (PRESSURE,) * len(names)
    if "cell_points" in geometry:
        if isinstance(regional.main, ResolvedModel):
            regional = regional.changed(lambda core: _period(core, record))
        return _homogenized(finer(regional, Meshes.stored(geometry).fineness), record, given)
    if family == "homogenized":
        raise _mismatch(["method"])
    return _resolved([law for core in regional.distinct() for law in core.laws], record, given)


def _period(core: ResolvedModel, record: Record) -> Any:
    """A medium that never buckled may have been solved on its own cell, not its pattern's."""
    cell = core.cell
    for _ in range(Meshes.stored(record.geometry).fineness):
        cell = cell.finer()
    own = np.array_equal(cell.mesh.elements, record.geometry["cell_elements"])
    return periodic_cell(replace(core, pattern=lambda: None) if own else core)


def _homogenized(regional: Regional, record: Record, given: Entries) -> Physics:
    identity: Identity = joined(model.identity() for model in regional.distinct())
    if isinstance(regional.main, SolidModel):
        identity = {name: part for name, part in identity.items() if name.startswith("material")}
    stored = {
        name: part for name, part in record.summary["fingerprint"].items() if name in identity
    }
    if changed := differences(stored, fingerprint(identity)):
        raise _mismatch(changed)
    return Physics(models=[model.under(given) for model in regional.distinct()])


def _resolved(laws: list[Law], record: Record, given: Entries) -> Physics:
    """The stored marks are by group, so they also tell which law is whose."""
    marks, stored, found = (
        [fingerprint(law.identity()) for law in laws],
        record.summary["fingerprint"],
        [],
    )
    names = [name for name in stored if name.startswith("material")]
    for group in range(len(stored["material"])):
        own = {name: np.array([stored[name][group]]) for name in names}
        fits = [all(same(own[name], np.array(mark[name])) for name in own) for mark in marks]
        if not any(fits):
            raise _mismatch(["material"])
        found.append(laws[fits.index(True)])
    if "laws" in record.geometry:
        return Physics()
    # Earlier formats have the plain element. Format 1 had no mean J, unless it was resumed.
    if any(
        law.kept is None or (law.terms.bulk and record.geometry["meshing"] < 2) for law in found
    ):
        raise InputError("this result does not say what its elements averaged: solve it again")
    return Physics(laws=[PointLaw.of(element_energy(law, law.kept, given)) for law in found])


def _mismatch(parts: list[str]) -> InputError:
    return InputError(
        f"the model is not the one that was solved: it has another {' and '.join(parts)}"
    )
