"""One cell: its functional, its back ends and its Newton loop."""
