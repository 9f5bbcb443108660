"""The models as users see them. Each checks its arguments, and holds an internal model."""
