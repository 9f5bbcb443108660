"""How far a run's meshes are refined, and what it knows of the coarser ones before."""

from dataclasses import dataclass, field

import numpy as np

from fenics_micromorph.common.aliases import Arrays

_COARSER = "coarser_"


@dataclass(frozen=True)
class Meshes:
    """A result's geometry keeps this, so that a resumed run has the same meshes.

    Attributes:
        coarse: See `Specimen.coarse`.
        splits: See `Specimen.splits`.
        fineness: How often the microstructure's mesh has been made finer.
        coarser: What was measured on the meshes before, if they are to be compared with these.
        estimates: The error that was estimated on each of the meshes before.
    """

    coarse: bool = False
    splits: tuple[np.ndarray, ...] = ()
    fineness: int = 0
    coarser: Arrays = field(default_factory=dict)
    estimates: tuple[float, ...] = ()

    def arrays(self) -> Arrays:
        """For a result's geometry. The user's own meshes add nothing."""
        if not (self.coarse or self.estimates):
            return {}
        rows = [np.insert(pairs, 0, number, axis=1) for number, pairs in enumerate(self.splits)]
        return {
            "coarse": np.array(self.coarse),
            "splits": np.vstack([np.zeros((0, 3), dtype=int), *rows]),
            "fineness": np.array(self.fineness),
            "estimates": np.array(self.estimates),
        } | {_COARSER + name: array for name, array in self.coarser.items()}

    @classmethod
    def stored(cls, geometry: Arrays) -> "Meshes":
        """Those of a result."""
        if "estimates" not in geometry:
            return cls()
        rows = geometry["splits"]
        return cls(
            bool(geometry["coarse"]),
            tuple(rows[rows[:, 0] == number, 1:] for number in np.unique(rows[:, 0])),
            int(geometry["fineness"]),
            {n.removeprefix(_COARSER): a for n, a in geometry.items() if n.startswith(_COARSER)},
            tuple(geometry["estimates"].tolist()),
        )
