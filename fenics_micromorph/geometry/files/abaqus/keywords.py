"""The keywords that matter to a mesh. They are matched with no blanks, and may be shortened."""

from collections.abc import Iterable
from functools import cache

from fenics_micromorph.common.errors import InputError

_SHEET = "elset material orientation composite nodalthickness"
# By keyword, the parameters that are used.
SECTIONS = {
    "solid section": "elset material orientation composite",
    "shell section": f"{_SHEET} shellthickness",
    "shell general section": f"{_SHEET} shellthickness",
    "membrane section": f"{_SHEET} membranethickness",
    "beam section": "elset material",
    "beam general section": "elset material",
}
READ = SECTIONS | {
    "heading": "",
    "include": "input",
    "parameter": "",
    "part": "name",
    "end part": "",
    "assembly": "name",
    "end assembly": "",
    "instance": "name part",
    "end instance": "",
    "node": "nset system input",
    "element": "type elset input",
    "nset": "nset elset generate instance internal unsorted input",
    "elset": "elset generate instance internal unsorted input",
    "surface": "name type internal combine crop",
    "equation": "input",
    "tie": "",
}
# These make or move nodes or elements.
GENERATORS = (
    "ngen",
    "nfill",
    "ncopy",
    "nmap",
    "elgen",
    "elcopy",
    "system",
    "import",
    "symmetric model generation",
    "parameter shape variation",
)
# These change the solid.
LEFT_OUT = (
    "mpc",
    "embedded element",
    "rigid body",
    "coupling",
    "kinematic coupling",
    "distributing coupling",
    "shell to solid coupling",
    "fastener",
    "rebar",
    "rebar layer",
    "cohesive behavior",
    "enrichment",
    "foundation",
    "fluid cavity",
    "pre-tension section",
    "matrix assemble",
    "imperfection",
    "model change",
    "nodal thickness",
)
# Only their presence and their parameters are looked at.
_SEEN = {
    "material": "name",
    "elastic": "type",
    "hyperelastic": "",
    "hyperfoam": "",
    "potential": "",
    "contact": "",
    "contact pair": "tied",
    "initial conditions": "type",
    "kinematic": "",
    "distributing": "",
}


@cache
def keyword_of(word: str) -> str:
    """Return the keyword that a word spells or starts, or else an empty string."""
    others = (*GENERATORS, *LEFT_OUT, *_SEEN)
    word = squeezed(word)
    found = _starting(word, (*READ, *others))
    found = [name for name in found if name in READ] or found
    # A lone *END closes some programs' decks.
    return "" if word in ("", "end") else _only(f"*{word}", found)


def parameter_of(keyword: str, word: str) -> str:
    """Return the parameter that a word spells or starts, or else the word."""
    word, known = squeezed(word), (READ | _SEEN).get(keyword, "").split()
    found = _only(word, _starting(word, known))
    # A misspelt GENERATE would leave a set with only its ends.
    if not found and keyword in ("nset", "elset"):
        raise InputError(f"*{keyword.upper()} has no parameter {word.upper()}")
    return found or word


def squeezed(word: str) -> str:
    """Return a word in lower case, with no blanks."""
    return "".join(word.lower().split())


def _starting(word: str, names: Iterable[str]) -> list[str]:
    found = [name for name in names if squeezed(name).startswith(word)]
    return [name for name in found if squeezed(name) == word] or found


def _only(word: str, found: list[str]) -> str:
    if len(found) > 1:
        raise InputError(
            f"{word.upper()} may stand for {' or '.join(found).upper().replace(' OR ', ' or ')}: "
            "spell it out"
        )
    return found[0] if found else ""
