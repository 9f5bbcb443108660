"""The demos: how long they take, what they find, and their pictures."""

from harness import demo, picture, table, two_at_once

# For each, the longest first: how many of its last lines to show, and its pictures by their names
# in docs/.
DEMOS = {
    "design_sheet": (1, {"design_sheet.png": "sheet.png"}),
    "self_contact": (
        1,
        {"self_contact.gif": "beside_dns.gif", "self_contact_curves.png": "curves.png"},
    ),
    "cubic_voids": (2, {"cubic_voids.png": "cells.png"}),
    "fit_curve": (4, {"fit_curve.png": "fit.png"}),
    "confined_sheet": (
        1,
        {"confined_sheet.png": "beside_dns.png", "confined_sheet_curves.png": "curves.png"},
    ),
    "graded_block": (1, {"graded_block.png": "beside_dns.png"}),
    "suction_bending": (3, {"suction_bending.png": "beside_dns.png"}),
    "design_plateau": (1, {"design_plateau.png": "plateau.png"}),
    "poisson_ratio": (1, {"poisson_ratio.png": "poisson_ratio.png"}),
    "bistable_cell": (2, {"bistable_cell.png": "curve.png"}),
    "biholar_hysteresis": (2, {"biholar_hysteresis.png": "curve.png"}),
}
DESIGNS = {"design_plateau", "design_sheet", "fit_curve"}
HEAD = ["demo", "ranks", "time", "what it prints last"]


def row(name, ranks, lines, pictures):
    seconds, printed, out = demo(name, ranks=ranks)
    for shown, made in pictures.items():
        picture(shown, out / made)
    said = "<br>".join(line.strip() for line in printed.splitlines()[-lines:])
    return [f"`{name}`", ranks, f"{seconds:,.0f} s", said]


def report():
    rows = dict(zip(DEMOS, two_at_once(lambda n: row(n, 1, *DEMOS[n]), DEMOS), strict=True))
    table(HEAD, [rows[name] for name in sorted(rows.keys() - DESIGNS)], "demos")
    table(HEAD, [rows[name] for name in sorted(DESIGNS)], "designs")
