"""A model on its way along a load path: `solve`, what is recorded, and resuming."""
