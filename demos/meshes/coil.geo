// An iron core inside a coil, in a box of air, in metres.  gmsh -3 coil.geo
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, -0.04, 0, 0, 0.08, 0.012};
Cylinder(2) = {0, 0, -0.02, 0, 0, 0.04, 0.03};
Cylinder(3) = {0, 0, -0.02, 0, 0, 0.04, 0.02};
BooleanDifference(4) = {Volume{2}; Delete;}{Volume{3}; Delete;};
Box(5) = {-0.1, -0.1, -0.1, 0.2, 0.2, 0.2};
BooleanFragments{Volume{1, 4, 5}; Delete;}{}
Physical Volume("iron", 1) = {1};
Physical Volume("coil", 2) = {4};
Physical Volume("air", 3) = {5};
Mesh.MeshSizeMax = 0.06;
MeshSize{PointsOf{Volume{1, 4};}} = 0.011;
