"""`python -m fenics_micromorph` is the `micromorph` command."""

import sys

from fenics_micromorph.cli.main import main

sys.exit(main())
