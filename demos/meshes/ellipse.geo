// One period of a square lattice of elliptical holes, in mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 10, 10};
Disk(2) = {5, 5, 0, 4.4, 4.0};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("rubber") = {3};
Mesh.MeshSizeMin = 1;
Mesh.MeshSizeMax = 1;
Mesh.ElementOrder = 2;
