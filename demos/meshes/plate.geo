// A plate with a round hole and a strip of a second material.  gmsh -2 plate.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {0.6, 0.5, 0, 0.22};
Rectangle(3) = {1.15, 0.2, 0, 0.3, 0.6};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanFragments{Surface{4}; Delete;}{Surface{3}; Delete;}
e = 1e-3;
strip() = Surface In BoundingBox{1.15 - e, 0.2 - e, -e, 1.45 + e, 0.8 + e, e};
plate() = Surface{:};
plate() -= strip();
Physical Surface("plate", 1) = plate();
Physical Surface("strip", 2) = strip();
Physical Curve("left", 1) = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("right", 2) = Curve In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("hole", 3) = Curve In BoundingBox{0.3, 0.2, -e, 0.9, 0.8, e};
Mesh.MeshSizeMax = 0.055;
