"""Whether a run may continue an earlier one, and which of its loads remain."""

import numpy as np

from fenics_micromorph.common.errors import InputError
from fenics_micromorph.common.fingerprint import differences, mark
from fenics_micromorph.output.record import Record, travelled
from fenics_micromorph.run.simulation import Simulation


def remaining_loads(
    earlier: Record, new: Record, simulation: Simulation, loads: np.ndarray
) -> np.ndarray:
    """The loads that the earlier run has not reached, or an `InputError` that names each change."""
    # Format 1 knew the conditions only at three fixed loads.
    stored = dict(earlier.summary["fingerprint"])
    stored["load"] = stored["load"][:1]
    if earlier.name == "dns":
        stored.setdefault("regions", [mark(earlier.geometry["groups"])])
    changed = differences(stored, new.summary["fingerprint"])
    for key in ("method", "solver"):
        if earlier.summary[key] != new.summary[key] and key not in changed:
            changed.append(key)
    # Results have a column for each boundary with a condition. Format 1 knew only the supports.
    lists = ["supports", "loaded"][: 1 + ("imposed" in earlier.steps[0])]
    if not changed and any(earlier.geometry[k].tolist() != new.geometry[k].tolist() for k in lists):
        changed.append("names or the order of the load's boundaries")
    shifts = earlier.geometry.get("shifts", 0), new.geometry.get("shifts", 0)
    if not changed and not np.array_equal(*shifts):
        changed.append("symmetry of the ensemble")

    # The new path must pass through the old loads, at the same distances along it.
    taken = earlier.series("load")
    old, ahead = travelled(taken), travelled(loads)
    slack = 1e-9 * ahead[-1]
    passed = np.interp(old, [0.0, *ahead], [0.0, *loads])
    if old[-1] > ahead[-1] + slack or np.abs(passed - taken).max() > slack:
        changed.append("load path (it may only grow longer)")
    named, names = (set(record.geometry["given"][:, 0]) for record in (earlier, new))
    if not changed and not (named <= names and all(map(simulation.applied, earlier.steps))):
        changed.append("load")
    if changed:
        raise InputError(f"the {' and the '.join(changed)} changed")

    # Steps that hold the load go no further along the path, so they are counted.
    held = np.count_nonzero(old >= old[-1] - slack)
    level = np.flatnonzero(np.abs(ahead - old[-1]) <= slack)
    return np.concatenate([loads[level[held:]], loads[ahead > old[-1] + slack]])
