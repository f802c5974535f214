// The bracket of from-mesh-to-part.md, in millimetres. Mesh it with: gmsh -3 bracket.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 20, 60, 80};
Box(2) = {0, 0, 0, 110, 60, 24};
BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
body() = Fillet{3}{Curve In BoundingBox{19, -1, 23, 21, 61, 25}}{12};
Cylinder(11) = {-1, 16, 60, 22, 0, 0, 6};
Cylinder(12) = {-1, 44, 60, 22, 0, 0, 6};
Cylinder(13) = {88, 30, -1, 0, 0, 26, 8};
BooleanDifference(20) = {Volume{body()}; Delete;}{Volume{11:13}; Delete;};

Physical Surface("bolts") = Surface In BoundingBox{-1, 9, 53, 21, 51, 67};
Physical Surface("pin") = Surface In BoundingBox{79, 21, -1, 97, 39, 25};
Physical Volume("bracket") = {20};
Mesh.MeshSizeMin = 3.5;
Mesh.MeshSizeMax = 5;
