// The source of mixed.msh: the box (0, 2) × (0, 1)², with hexahedra and prisms below z = 1/2, and pyramids and tetrahedra above.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {1, 0, 0, 1, 1};
BooleanFragments{Surface{1, 2}; Delete;}{}
Recombine Surface{1};
Extrude {0, 0, 0.5} { Surface{1, 2}; Layers{1}; Recombine; }
e = 1e-3;
Extrude {0, 0, 0.5} { Surface{Surface In BoundingBox{-e, -e, 0.5 - e, 3, 2, 0.5 + e}}; }
Physical Volume("below", 1) = {1, 2};
Physical Volume("above", 2) = {3, 4};
Physical Volume("all", 3) = {1:4};
Physical Surface("front", 1) = Surface In BoundingBox{-e, -e, -e, 3, e, 2};
Physical Surface("middle", 2) = Surface In BoundingBox{-e, -e, 0.5 - e, 3, 2, 0.5 + e};
Mesh.MeshSizeMin = 0.6;
Mesh.MeshSizeMax = 0.6;
