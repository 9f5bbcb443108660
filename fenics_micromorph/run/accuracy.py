"""Solve on ever finer meshes, until their estimated error is within what the user has asked for."""

from fenics_micromorph.common.errors import ConvergenceError, InputError
from fenics_micromorph.common.progress import doing
from fenics_micromorph.run.meshes import Meshes
from fenics_micromorph.run.passes import Pass, Passes
from fenics_micromorph.run.verdicts import Verdict, judged

_CONTACT = (
    "holes have closed, and with no contact a finer mesh moves away from the truth: "
    "give the model contact=True"
)


def to_accuracy(passes: Passes, accuracy: float) -> Pass:
    """The last pass, with the estimates in its summary. Its warnings are issued here."""
    try:
        done = _solved(passes, passes.first)
    except ConvergenceError as error:
        if error.result is not None:
            passes.say(error.result.summary.get("warnings", {}))
        raise
    while True:
        with doing("estimating the error"):
            verdict = judged(done, accuracy, passes.job.comm)
        if verdict.finer is None:
            break
        try:
            done = _solved(passes, verdict.finer)
        except (ConvergenceError, InputError) as error:
            verdict.obstacles.append(f"a finer mesh failed, as {error}")
            # The pass that failed may have taken this one's place in the folder.
            if passes.store and isinstance(error, ConvergenceError):
                done = _solved(passes, done.meshes)
            break
    _conclude(done, verdict, accuracy)
    if passes.store:
        passes.store.amend(done.record)
    passes.say(done.record.summary["warnings"])
    return done


def _solved(passes: Passes, meshes: Meshes) -> Pass:
    with doing(f"mesh {len(meshes.estimates) + 1}"):
        return passes.solve(meshes)


def _conclude(done: Pass, verdict: Verdict, accuracy: float) -> None:
    summary, shares = done.record.summary, verdict.shares
    warnings = summary["warnings"] = dict(done.simulation.warnings)
    summary["accuracy"] = shares | {"total": sum(shares.values())}
    summary["complete"] = True
    obstacles = verdict.obstacles
    if "contact=True" in warnings.get("contact", ""):
        obstacles = [_CONTACT, *obstacles]
    if obstacles:
        warnings["accuracy"] = (
            f"the accuracy of {_percent(accuracy)} is not assured: {'; '.join(obstacles)}. The "
            f"estimated errors are {_percent(shares['cell'])} from the mesh of the microstructure, "
            f"and {_percent(shares['macro'])} from the macro mesh"
        )


def _percent(share: float) -> str:
    return f"{100 * share:.2g} %"
