"""The simulation that suits some models on a specimen."""

import dataclasses
from collections.abc import Callable

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.regional import Regional
from fenics_micromorph.kinematics.window import Window
from fenics_micromorph.loads.setup import Job
from fenics_micromorph.micro.meshed import MeshedCell
from fenics_micromorph.micro.model import CellModel
from fenics_micromorph.models.base import Models, family_of, regional_cores
from fenics_micromorph.resolved.model import ResolvedModel
from fenics_micromorph.run.dns import Resolved
from fenics_micromorph.run.ensemble import Realisations
from fenics_micromorph.run.homogenized import Homogenized
from fenics_micromorph.run.simulation import Simulation

_SIMULATIONS: dict[str, Callable[[Regional, Job], Simulation]] = {
    "homogenized": Homogenized,
    "dns": Resolved,
    "ensemble": Realisations,
}


def simulation_of(models: Models, job: Job, stored: str | None = None) -> Simulation:
    """The model of a specimen, at rest. See `regional_cores`."""
    regional = regional_cores(models, job.specimen, job.loading, stored)
    if job.specimen.kind == "infinite" and isinstance(regional.main, ResolvedModel):
        return Homogenized(regional.changed(_periodic), job)
    return _SIMULATIONS[family_of(models)](regional, job)


def _periodic(core: ResolvedModel) -> CellModel:
    """A resolved medium without end is one period of its pattern, which buckles on its own."""
    if core.variation:
        raise InputError(
            "infinite() repeats one period, so its holes cannot vary: "
            "use hole_scale and the scatters on a rectangle, which may be periodic"
        )
    cell = dataclasses.replace(core.pattern() or core.cell, modes=())
    if core.mesh_size != core.cell.mesh_size:
        raise InputError(
            "on infinite() a DNS solves the cell's own mesh: give mesh_size to the cell"
        )
    kinematics = Window(cell.dimension, 0, cell.size)
    meshed = MeshedCell(cell, core.laws, kinematics.windowed, core.backend, core.contact)
    return CellModel("dns", meshed, meshed.solver(kinematics))
