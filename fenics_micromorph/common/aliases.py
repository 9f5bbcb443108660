"""Names for the types that several parts pass to each other."""

import os

import numpy as np
import ufl

type Expr = ufl.core.expr.Expr
type Arrays = dict[str, np.ndarray]
type Location = str | os.PathLike[str]
