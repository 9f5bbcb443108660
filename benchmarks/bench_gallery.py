"""The demos: how long they take, what they find, and their pictures."""

from harness import demo, picture, table

# For each: its ranks, how many of its last lines to show, and its pictures by their names in docs/.
DEMOS = {
    "poisson_ratio": (1, 1, {"poisson_ratio.png": "poisson_ratio.png"}),
    "confined_sheet": (
        1,
        1,
        {"confined_sheet.png": "beside_dns.png", "confined_sheet_curves.png": "curves.png"},
    ),
    "suction_bending": (1, 3, {"suction_bending.png": "beside_dns.png"}),
    "graded_block": (1, 1, {"graded_block.png": "beside_dns.png"}),
    "self_contact": (
        1,
        1,
        {"self_contact.gif": "beside_dns.gif", "self_contact_curves.png": "curves.png"},
    ),
    "bistable_cell": (1, 2, {"bistable_cell.png": "curve.png"}),
    "biholar_hysteresis": (1, 2, {"biholar_hysteresis.png": "curve.png"}),
    "cubic_voids": (1, 2, {"cubic_voids.png": "cells.png"}),
}
HEAD = ["demo", "ranks", "time", "what it prints last"]


def row(name, ranks, lines, pictures, *flags):
    seconds, printed, out = demo(name, *flags, ranks=ranks)
    for shown, made in pictures.items():
        picture(shown, out / made)
    said = "<br>".join(line.strip() for line in printed.splitlines()[-lines:])
    return [f"`{' '.join([name, *flags])}`", ranks, f"{seconds:,.0f} s", said]


def report():
    table(HEAD, [row(name, *run) for name, run in DEMOS.items()], "demos")
