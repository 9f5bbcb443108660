"""What the types and the sections of elements say beyond their shape."""

import re
from collections import Counter, defaultdict
from functools import cache
from typing import NamedTuple

from fenics_micromorph.common.errors import warn
from fenics_micromorph.geometry.files import left_out
from fenics_micromorph.geometry.files.abaqus.deck import Card, key, shown
from fenics_micromorph.geometry.files.abaqus.model import Model
from fenics_micromorph.geometry.files.abaqus.numbering import Numbered
from fenics_micromorph.geometry.files.abaqus.parts import Label
from fenics_micromorph.geometry.files.decoding import real

type Groups = dict[Label, list[str]]

_STATES = {"plane strain": "CPE", "plane stress": r"CPS|M3D|S\d|STRI"}
_PLANE = "are read as a plane solid"
# By the start of a type's name: what such elements are, and what becomes of them.
_OTHERS = {
    "D?CAX": f"axisymmetric elements {_PLANE}, with no hoop strain",
    "CPEG": f"elements of generalized plane strain {_PLANE}, with no strain across it",
    "AC": "acoustic elements are read as solid",
}


class _Traits(NamedTuple):
    """What must be alike within a group. Each is empty if it is not known."""

    material: str
    thickness: str
    state: str
    orientation: str


def by_traits(deck: list[Card], model: Model, mesh: Numbered, groups: Groups) -> Groups:
    """Split the groups whose elements differ, and warn of all that a mesh cannot hold."""
    sections = {
        (own or owner, number): card
        for owner, part in model.instances.items()
        for name, card in part.sections.items()
        for (own, number), _ in part.sets.get(("elset", name), [])
    }
    types = {(o, n): t for o, part in model.instances.items() for n, t in part.types.items()}
    # meshio calls every quadrilateral axisymmetric.
    if not sections and any("by meshio" in line for card in deck[:2] for line in card.lines):
        types = dict.fromkeys(types, "")
    _warn_of_types(types, sections, mesh)
    isotropic, cards = _isotropic(deck), {id(card): card for card in sections.values()}

    @cache
    def traits_of(name: str, section: int) -> _Traits:
        return _traits(name, cards.get(section), isotropic, mesh.dimension)

    traits = {label: traits_of(types[label], id(sections.get(label))) for label in mesh.body}
    # An element in several groups belongs to the smallest.
    sizes = Counter(name for label in traits for name in set(groups.get(label, ())))
    homes = {k: min(groups.get(k) or [""], key=lambda name: (sizes[name], name)) for k in traits}
    kinds: dict[str, set[_Traits]] = defaultdict(set)
    for label, own in traits.items():
        kinds[homes[label]].add(own)
    names = {(name, own): _name(name, own, every) for name, every in kinds.items() for own in every}
    _warn_of_traits({name or "solid": own for (_, own), name in names.items()})
    return groups | {label: [names[homes[label], own]] for label, own in traits.items()}


def _traits(name: str, section: Card | None, isotropic: set[str], dimension: int) -> _Traits:
    state = next((state for state, start in _STATES.items() if re.match(start, name)), "")
    if section is None:
        return _Traits("", "", state, "")
    material, orientation = (section.options.get(k, "") for k in ("material", "orientation"))
    thickness = ""
    if dimension == 2 and "AX" not in name and not _is_uneven(section):
        first = next(iter(section.rows()), [])
        thickness = f"thickness {real(first[0] if first else '') or 1:g}"
    turned = orientation and key(material) not in isotropic
    return _Traits(shown(material), thickness, state, shown(orientation) if turned else "")


def _is_uneven(section: Card) -> bool:
    """Tell whether a section has layers, or a thickness that is given elsewhere."""
    general = section.keyword == "shell general section" and "material" not in section.options
    return general or any(k == "composite" or k.endswith("thickness") for k in section.options)


def _isotropic(deck: list[Card]) -> set[str]:
    """Return the materials to which an orientation makes no difference."""
    found, material = set(), ""
    for card in deck:
        if card.keyword == "material":
            material = key(card.options.get("name", ""))
        elif card.keyword in ("elastic", "hyperelastic", "hyperfoam"):
            if card.keyword != "elastic" or card.says("type", "isotropic", default="iso"):
                found.add(material)
        elif card.keyword == "potential":
            found.discard(material)
    return found


def _name(name: str, own: _Traits, every: set[_Traits]) -> str:
    """Add to a group's name what tells these elements from its others."""
    differing = [
        trait
        for trait, column in zip(own, zip(*every, strict=True), strict=True)
        if trait and len({key(value) for value in column if value}) > 1
    ]
    return f"{name or 'solid'} ({', '.join(differing)})" if differing else name


def _warn_of_types(types: dict[Label, str], sections: dict[Label, Card], mesh: Numbered) -> None:
    # With no section, a line or a face only names a boundary. Masses and dashpots bear no load.
    members = {types[label] for label in sections.keys() & types.keys() - mesh.body.keys()}
    members |= {name for name in set(types.values()) if name.startswith(("SPRING", "CONN"))}
    left_out.members(members)
    used = {types[label] for label in mesh.body}
    for start, fate in _OTHERS.items():
        if found := sorted(name for name in used if re.match(start, name)):
            warn(f"the file's {fate} ({', '.join(found)}), so results will differ from Abaqus's")
    own = {id(card): card for label, card in sections.items() if label in mesh.body}.values()
    if any(card.keyword.startswith("shell") for card in own):
        left_out.shells()
    left_out.layers({shown(card.options["elset"]) for card in own if _is_uneven(card)})


def _warn_of_traits(groups: dict[str, _Traits]) -> None:
    left_out.thicknesses(
        {name: float(own.thickness.split()[1]) for name, own in groups.items() if own.thickness}
    )
    if {own.state for own in groups.values()} >= set(_STATES):
        thin = [name for name, own in groups.items() if own.state == "plane stress"]
        warn(
            "the file mixes plane stress and plane strain, which only the laws can tell apart "
            f"here. Give {left_out.listed(thin)} a law in plane stress: materials.plane_stress(law)"
        )
    if turned := [name for name, own in groups.items() if own.orientation]:
        warn(
            f"the orientation of the material in {left_out.listed(turned)} is left out. "
            "Write each group's law in the axes of the mesh"
        )
