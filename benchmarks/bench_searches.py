"""The demos of design, as in bench_gallery.py."""

from bench_gallery import HEAD, row
from harness import table

DESIGNS = {
    "design_plateau": (1, 1, {"design_plateau.png": "plateau.png"}),
    "design_cubic": (1, 2, {"design_cubic.png": "cubic.png"}),
    "fit_curve": (1, 4, {"fit_curve.png": "fit.png"}),
    # Its picture needs the DNS, which has a section of its own.
    "design_sheet": (2, 1, {}),
}


def report():
    table(HEAD, [row(name, *run) for name, run in DESIGNS.items()], "designs")
