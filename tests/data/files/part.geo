// The source of the Gmsh files here. The side x = 0 is in two groups, the upper block is too, and some faces in none.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 0.5};
Box(2) = {0, 0, 0.5, 1, 1, 1};
BooleanFragments{Volume{1, 2}; Delete;}{}
e = 1e-3;
left() = Surface In BoundingBox{-e, -e, -e, e, 2, 2};
Physical Volume("base", 1) = {1};
Physical Volume("côté haut", 300) = {2};
Physical Volume("both", 7) = {1, 2};
Physical Surface("left", 1) = left();
Physical Surface("base", 2) = Surface In BoundingBox{-e, -e, -e, 2, 2, e};
Physical Surface("left again", 1000) = left();
Mesh.MeshSizeMin = 2;
