"""How the macro fields deform a cell. Each theory is one file, and one entry here."""

from fenics_micromorph.kinematics.base import Kinematics
from fenics_micromorph.kinematics.point import Point
from fenics_micromorph.kinematics.window import Window

THEORIES: dict[str, type[Kinematics]] = {theory.name: theory for theory in (Window, Point)}
