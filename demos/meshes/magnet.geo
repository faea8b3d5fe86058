// A permanent magnet in one leg of an iron yoke, with a gap of 4 mm in the other. In metres.
// gmsh -2 magnet.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.03, -0.03, 0, 0.06, 0.06};
Rectangle(2) = {-0.02, -0.02, 0, 0.04, 0.04};
Rectangle(3) = {0.02, -0.002, 0, 0.01, 0.004};
Rectangle(4) = {-0.03, -0.01, 0, 0.01, 0.02};
BooleanDifference{Surface{1}; Delete;}{Surface{2, 3}; Delete;}
Rectangle(9) = {-0.09, -0.09, 0, 0.18, 0.18};
BooleanFragments{Surface{:}; Delete;}{}
e = 1e-5;
magnet() = Surface In BoundingBox{-0.03 - e, -0.01 - e, -e, -0.02 + e, 0.01 + e, e};
yoke() = Surface In BoundingBox{-0.03 - e, 0.002 - e, -e, 0.03 + e, 0.03 + e, e};
yoke() += Surface In BoundingBox{-0.03 - e, -0.03 - e, -e, 0.03 + e, -0.002 + e, e};
air() = Surface{:};
air() -= {magnet(), yoke()};
Physical Surface("air", 1) = air();
Physical Surface("yoke", 2) = yoke();
Physical Surface("magnet", 3) = magnet();
MeshSize{Point{:}} = 0.025;
MeshSize{Point In BoundingBox{-0.03 - e, -0.03 - e, -e, 0.03 + e, 0.03 + e, e}} = 0.003;
MeshSize{Point In BoundingBox{0.02 - e, -0.002 - e, -e, 0.03 + e, 0.002 + e, e}} = 0.001;
