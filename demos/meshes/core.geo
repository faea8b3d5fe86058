// A hollow iron cylinder around a wire, in cross-section.  gmsh -2 core.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.2};
Disk(2) = {0, 0, 0, 0.4};
Disk(3) = {0, 0, 0, 0.7};
Disk(4) = {0, 0, 0, 1};
BooleanFragments{Surface{1:4}; Delete;}{}
Physical Surface("wire", 1) = {1};
Physical Surface("air", 2) = {2, 4};
Physical Surface("iron", 3) = {3};
Mesh.MeshSizeMax = 0.07;
Mesh.MeshSizeFromCurvature = 48;
