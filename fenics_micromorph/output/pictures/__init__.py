"""Pictures of plain arrays, drawn with no screen and apart from pyplot."""
