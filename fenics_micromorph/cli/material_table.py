"""The [material] table."""

from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, TypeAdapter

import fenics_micromorph as fm
from fenics_micromorph.cli import schema
from fenics_micromorph.cli.schema import Number, Positive, Table
from fenics_micromorph.fem.solid import Materials


class MaterialTable(Table):
    """One law, or one for each group."""

    def build(self) -> Materials:
        """The material. Its keys are the arguments of the function that `law` names."""
        keys = self.model_dump()
        return getattr(fm.materials, keys.pop("law").replace("-", "_"))(**keys)


class _TwoTerms(MaterialTable):
    law: str
    c1: Positive = 0.55
    c2: Number = 0.3
    bulk: Positive = 55.0


class _NeoHookean(MaterialTable):
    law: str
    shear: Positive = 1.1
    bulk: Positive = 55.0


_LAWS = schema.variants(
    "law", {"bertoldi": _TwoTerms, "neo-hookean": _NeoHookean, "mooney-rivlin": _TwoTerms}
)
_Law = Annotated[SerializeAsAny[MaterialTable], _LAWS]


class _Groups(MaterialTable):
    groups: Annotated[dict[str, _Law], BeforeValidator(schema.folded)]

    def build(self) -> Any:
        return {name: law.build() for name, law in self.groups.items()}


def _material(data: Any) -> MaterialTable:
    by_group = "groups" in schema.folded(data)
    return _Groups.model_validate(data) if by_group else TypeAdapter(_Law).validate_python(data)


AnyMaterial = Annotated[SerializeAsAny[MaterialTable], BeforeValidator(_material)]
