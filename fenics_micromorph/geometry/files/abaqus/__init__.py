"""Abaqus input files.

meshio reads a part once however many instances it has, drops surfaces, and refuses most plane
elements, such as CPE4. gmsh does not read the format.
"""
