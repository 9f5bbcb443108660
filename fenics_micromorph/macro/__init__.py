"""The homogenized specimen, with a cell model at each Gauss point."""
