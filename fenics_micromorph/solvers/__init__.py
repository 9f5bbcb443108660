"""Load stepping, Newton, BFGS and branch switching, for any problem with an energy."""
