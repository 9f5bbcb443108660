"""The DNS of a graded design."""

from dataclasses import replace
from functools import partial

import numpy as np

from fenics_micromorph.common.blend import Blend
from fenics_micromorph.design.family import Family, Sketcher
from fenics_micromorph.geometry.variation import Variation
from fenics_micromorph.micro.setting import Setting
from fenics_micromorph.models.base import core_of, remade, variant_of
from fenics_micromorph.models.resolved import DNS
from fenics_micromorph.models.variant import Variant
from fenics_micromorph.resolved.model import ResolvedModel


def graded_dns(plain: DNS, sketch: Sketcher, setting: Setting) -> DNS:
    """Grade the DNS of the middle of the bounds.

    Args:
        plain: That DNS.
        sketch: The family, as a function of the graded values alone.
        setting: All values.
    """
    graded = Setting({name: setting.values[name] for name in setting.graded}, setting.bounds)
    call = f"{plain!r}, graded by {' and '.join(graded.values)}"
    return remade(plain, partial(_core, plain, sketch, graded), call, variant_of(plain))


def _core(plain: DNS, sketch: Sketcher, setting: Setting, variant: Variant) -> ResolvedModel:
    core: ResolvedModel = core_of(plain, variant)
    middle = dict(zip(setting.values, setting.origin.tolist(), strict=True))
    family = Family(lambda values: sketch(values).without_modes(), middle, variant)
    cell, laws, ligament = family.varied(setting)
    setting = replace(setting, ligament=ligament)
    assert cell.motion
    if cell.dimension == 3:
        blend, cell = cell.motion.points, replace(core.cell, motion=cell.motion)
    else:
        blend, curves = family.outlines(setting), core.cell.layout.curves
        ends = np.cumsum([len(curve.points) for curve in curves])[:-1]
        motions = zip(curves, np.split(blend.coefficients[1:], ends, axis=1), strict=False)
        layout = replace(core.cell.layout, curves=tuple(replace(c, motion=m) for c, m in motions))
        cell = replace(core.cell, layout=layout)
    variation = Variation(None, 0.0, 0.0, 0, partial(_terms, blend, setting))
    return replace(core, cell=cell, laws=laws, variation=variation, setting=setting)


def _terms(blend: Blend, setting: Setting, X: np.ndarray) -> np.ndarray:
    return blend.terms(setting.at(X))[:, 0, 1:]
