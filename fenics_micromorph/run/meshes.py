"""How far a run's meshes are refined, and what it knows of the coarser ones before."""

from dataclasses import dataclass, field, replace

import numpy as np

from fenics_micromorph.common.aliases import Arrays
from fenics_micromorph.geometry.specimens.specimen import Specimen

_COARSER = "coarser_"


@dataclass(frozen=True)
class Meshes:
    """A result's geometry keeps this, so that a resumed run has the same meshes.

    Attributes:
        coarse: See `Specimen.coarse`.
        splits: See `Specimen.splits`.
        settled: See `Specimen.settled`.
        fineness: How often the microstructure's mesh has been made finer.
        coarser: What was measured on the meshes before, if they are to be compared with these.
        estimates: The error that was estimated on each of the meshes before.
    """

    coarse: bool = False
    splits: tuple[np.ndarray, ...] = ()
    settled: bool = False
    fineness: int = 0
    coarser: Arrays = field(default_factory=dict)
    estimates: tuple[float, ...] = ()

    def of(self, given: Specimen) -> Specimen:
        """A specimen with this macro mesh."""
        return replace(
            given,
            coarse=given.coarse or self.coarse,
            settled=given.settled or self.settled,
            splits=given.splits + self.splits,
        )

    def arrays(self) -> Arrays:
        """For a result's geometry."""
        rows = [np.insert(pairs, 0, number, axis=1) for number, pairs in enumerate(self.splits)]
        return {
            "coarse": np.array(self.coarse),
            "splits": np.vstack([np.zeros((0, 3), dtype=int), *rows]),
            "settled": np.array(self.settled),
            "fineness": np.array(self.fineness),
            "estimates": np.array(self.estimates),
        } | {_COARSER + name: array for name, array in self.coarser.items()}

    @classmethod
    def stored(cls, geometry: Arrays) -> "Meshes":
        """Those of a result. One of an earlier format keeps the meshes that it has."""
        if "estimates" not in geometry:
            return cls(settled=True)
        rows = geometry["splits"]
        return cls(
            bool(geometry["coarse"]),
            tuple(rows[rows[:, 0] == number, 1:] for number in np.unique(rows[:, 0])),
            bool(geometry.get("settled", True)),
            int(geometry["fineness"]),
            {n.removeprefix(_COARSER): a for n, a in geometry.items() if n.startswith(_COARSER)},
            tuple(geometry["estimates"].tolist()),
        )
