// The cube (-1, 1)^3 without one octant.  gmsh -3 -format msh22 fichera.geo
SetFactory("OpenCASCADE");
Box(1) = {-1, -1, -1, 2, 2, 2};
Box(2) = {-1, -1, -1, 1, 1, 1};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Physical Volume("solid", 1) = {3};
Physical Surface("wall", 1) = Abs(Boundary{Volume{3};});
Mesh.MeshSizeMax = 0.27;
