"""Results, their files, and pictures."""
