"""The DNS of a graded design."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fenics_micromorph.common.blend import Blend
from fenics_micromorph.design.family import Family, Planner
from fenics_micromorph.geometry.variation import Variation
from fenics_micromorph.micro.setting import Setting
from fenics_micromorph.models.base import core_of, model_of, plan_of
from fenics_micromorph.models.plan import Plan
from fenics_micromorph.models.resolved import DNS
from fenics_micromorph.models.variant import Variant
from fenics_micromorph.resolved.model import ResolvedModel


def graded_dns(plain: DNS, planner: Planner, setting: Setting) -> DNS:
    """Grade the DNS of the middle of the bounds.

    Args:
        plain: That DNS.
        planner: The family, as a function of the graded values alone.
        setting: All values.
    """
    graded = Setting({name: setting.values[name] for name in setting.graded}, setting.bounds)
    call = f"{plain!r}, graded by {' and '.join(graded.values)}"
    return model_of(DNS, _Graded("dns", plan_of(plain).variant, plain, planner, graded), call)


@dataclass(frozen=True, eq=False)
class _Graded:
    """The plan of such a DNS."""

    method: str
    variant: Variant
    plain: DNS
    planner: Planner
    setting: Setting

    def _without_modes(self, values: dict[str, float]) -> Plan:
        plan = self.planner(values)
        return Plan("first-order", plan.cell, plan.material)

    def build(self, variant: Variant) -> ResolvedModel:
        core, setting = core_of(self.plain, variant), self.setting
        middle = dict(zip(setting.values, setting.origin.tolist(), strict=True))
        family = Family(self._without_modes, middle, variant)
        cell, laws, ligament = family.varied(setting)
        setting = replace(setting, ligament=ligament)
        assert cell.motion
        if cell.dimension == 3:
            blend, cell = cell.motion.points, replace(core.cell, motion=cell.motion)
        else:
            blend, curves = family.outlines(setting), core.cell.layout.curves
            ends = np.cumsum([len(curve.points) for curve in curves])[:-1]
            motions = zip(curves, np.split(blend.coefficients[1:], ends, axis=1), strict=False)
            layout = replace(
                core.cell.layout, curves=tuple(replace(c, motion=m) for c, m in motions)
            )
            cell = replace(core.cell, layout=layout)
        variation = Variation(None, 0.0, 0.0, 0, partial(_terms, blend, setting))
        return replace(core, cell=cell, laws=laws, variation=variation, setting=setting)


def _terms(blend: Blend, setting: Setting, X: np.ndarray) -> np.ndarray:
    return blend.terms(setting.at(X))[:, 0, 1:]
