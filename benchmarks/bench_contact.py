"""Contact: blocks to 30 % against their DNS, and the cost where nothing touches."""

from harness import RUBBER, SIZE, default_cell, fastest, job, largest_gap, table, timed

import fenics_micromorph as fm


def models(contact):
    cell = default_cell()
    return {
        "pointwise": fm.Micromorphic(cell, RUBBER, kinematics="point", contact=contact),
        "DNS": fm.DNS(cell, RUBBER, contact=contact),
    }


def block(holes):
    case = fm.rectangle(holes * SIZE, holes * SIZE), fm.compression(0.3), 6
    (fast, pointwise), (slow, resolved) = (
        timed(lambda m=model: fm.solve(m, *case)) for model in models(True).values()
    )
    gap = largest_gap(pointwise.stress, resolved.stress)
    warned = sorted({*pointwise.summary["warnings"], *resolved.summary["warnings"]})
    said = ", ".join(f"`{key}`" for key in warned)
    stresses = (f"{result.stress[-1]:.4f}" for result in (pointwise, resolved))
    return [f"{holes}×{holes}", *stresses, f"{gap:+.1%}", f"{fast:.0f} s", f"{slow:.0f} s", said]


def overhead():
    case = fm.rectangle(6 * SIZE, 6 * SIZE), fm.compression(0.06), 3
    runs = {
        (name, contact): lambda m=model: fm.solve(m, *case)
        for contact in (False, True)
        for name, model in models(contact).items()
    }
    times = fastest(runs, rounds=5)
    return [[name, f"{times[name, True] / times[name, False]:.2f}"] for name in models(False)]


def report():
    table(
        ["6×6 holes to 6 %", "time with contact, over that without"], job(overhead), "contact-cost"
    )
    head = ["holes", "pointwise", "DNS", "largest gap", "pointwise time", "DNS time", "warnings"]
    table(head, [job(block, holes, ranks=2) for holes in (8, 16)], "contact")
