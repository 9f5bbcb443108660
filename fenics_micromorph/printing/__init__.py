"""A specimen as a file to cut or to print."""
