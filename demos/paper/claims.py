"""The paper's claims beside what is measured here, and tables of the numbers."""

from dataclasses import dataclass

import numpy as np

from paper.runs import SHOWN_RATIOS, SIZE, Runs


@dataclass(frozen=True)
class Claim:
    """What the paper says, and the measured values with the pattern that prints them."""

    says: str
    pattern: str
    values: tuple[float, ...]


def profile(ensemble, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An ensemble's field over the height. A strip's averages do not vary along X1."""
    line = ensemble.points[:, 0] == 0
    return ensemble.points[line, 1], field[line]


def analytical_mode(points: np.ndarray) -> np.ndarray:
    """Equation 7 of the paper."""
    x, y = np.pi * points.T / SIZE
    return 2 / 1.354946 * np.column_stack([-np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)])


def measure(runs: Runs) -> dict[str, Claim]:
    """Compare the runs."""
    ratios = np.array(runs.settings.ratios)

    def over_ensemble(name: str) -> np.ndarray:
        pairs = [(runs.strips[name, n], runs.strips["ensemble", n]) for n in ratios]
        return np.array([(a.stress / b.stress)[runs.at] for a, b in pairs]).T

    linear, buckled = over_ensemble("micromorphic") - 1
    coarse, moments = (over_ensemble(name)[1] - 1 for name in ("micromorphic, coarse", "moments"))
    closed = over_ensemble("closed-form")[1, ratios <= 12]
    early = [runs.strips["closed-form", n].critical_strain for n in ratios]
    onsets = [runs.strips["ensemble", n].critical_strain for n in (4, 5, 12)]
    before = max(runs.strips["micromorphic", n].amplitude[runs.at[0]] for n in ratios) / SIZE
    first, last = (
        runs.strips["ensemble", n].stress[-1] / runs.limit.stress[-1] for n in ratios[[0, -1]]
    )
    return {
        "onset": Claim(
            "The DNS buckles at about 3 % strain",
            "{:.2%}, {:.2%} and {:.2%} for L/ℓ = 4, 5 and 12",
            tuple(onsets),
        ),
        "size effect": Claim(
            "Small specimens are stiffer, and large ones reach a limit",
            "the ensemble is {:.1%} above the first-order limit at L/ℓ = 4, {:.1%} at {}",
            (first - 1, last - 1, ratios[-1]),
        ),
        "mode": Claim(
            "(u − ū)/σ is close to the analytical mode",
            "overlap {:.3f} in the middle half of L/ℓ = 12, holes included",
            (_overlap(runs.strips["ensemble", 12]),),
        ),
        "linear": Claim(
            "At 2 % strain the micromorphic stress is within 2 %",
            "{:+.2%} to {:+.2%}",
            (linear.min(), linear.max()),
        ),
        "no pattern": Claim("v1 vanishes before buckling", "largest v1/ℓ = {:.0e}", (before,)),
        "buckled": Claim(
            "At 7.5 % it is within 10 %, always softer, and worst at L/ℓ = 4",
            "{:+.2%} to {:+.2%}, worst at L/ℓ = {}",
            (buckled.min(), buckled.max(), ratios[np.abs(buckled).argmax()]),
        ),
        "coarse": Claim(
            "The coarse macro mesh is stiffer, and slightly more accurate",
            "{:+.2%} to {:+.2%}; nearer the ensemble for {} of {} ratios",
            (coarse.min(), coarse.max(), (np.abs(coarse) < np.abs(buckled)).sum(), len(ratios)),
        ),
        "moments": Claim(
            "(Not in the paper) the same with `moments`",
            "{:+.2%} to {:+.2%}",
            (moments.min(), moments.max()),
        ),
        "amplitude": Claim(
            "v1 follows σ after buckling",
            "relative L² error {:.1%} for L/ℓ = 5, {:.1%} for 12",
            tuple(_amplitude_error(runs, n) for n in SHOWN_RATIOS),
        ),
        "closed-form": Claim(
            "The closed-form stress is about 15 times too high",
            "{:.1f} to {:.1f} times, for L/ℓ from 4 to 12",
            (closed.min(), closed.max()),
        ),
        "too early": Claim(
            "The closed-form model patterns too early, mostly by 1 % strain",
            "at {:.2%} for L/ℓ = 4, and by 1 % for {} of {} ratios",
            (early[0], sum(strain < 0.01 for strain in early), len(ratios)),
        ),
    }


def _overlap(ensemble) -> float:
    height = ensemble.points[:, 1].max()
    bulk = np.abs(ensemble.points[:, 1] - height / 2) <= height / 4
    a, b = ensemble.mode[-1, bulk].ravel(), analytical_mode(ensemble.points[bulk]).ravel()
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)


def _amplitude_error(runs: Runs, ratio: int) -> float:
    ensemble, homogenized = runs.strips["ensemble", ratio], runs.strips["micromorphic", ratio]
    heights, sigma = profile(ensemble, ensemble.deviation[-1])
    v = np.interp(heights, homogenized.points[:, 1], np.abs(homogenized.v[-1, :, 0]))
    return np.linalg.norm(v - sigma) / np.linalg.norm(sigma)


def tables(runs: Runs, claims: dict[str, Claim]) -> str:
    """The claims, the stresses and the convergence study, in Markdown."""
    methods = ["micromorphic", "micromorphic, coarse", "moments", "closed-form"]
    stresses = []
    for n in runs.settings.ratios:
        ensemble = runs.strips["ensemble", n]
        others = [f"{runs.strips[name, n].stress[-1]:.5f}" for name in methods]
        stresses.append([n, f"{ensemble.stress[-1]:.5f} ± {ensemble.spread[-1]:.5f}", *others])

    finest = runs.by_macro[max(runs.by_macro)].stress[-1]
    convergence = [
        [
            n,
            f"{result.summary['unknowns']:,}",
            f"{result.stress[-1]:.6f}",
            f"{result.stress[-1] / finest - 1:+.2%}",
            f"{result.critical_strain:.3%}",
        ]
        for n, result in runs.by_macro.items()
    ]
    columns = ["unknowns", "stress (MPa)", "against the finest", "critical strain"]
    parts = [
        (
            ["the paper", "measured"],
            [[c.says, c.pattern.format(*c.values)] for c in claims.values()],
        ),
        (["L/ℓ", "ensemble ± spread", *methods], stresses),
        (["macro elements", *columns], convergence),
    ]
    return "\n".join(
        "".join(f"| {' | '.join(map(str, row))} |\n" for row in [head, ["---"] * len(head), *rows])
        for head, rows in parts
    )
