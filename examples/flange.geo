// Meshes the eleven parts of flange.step, each with nodes of its own. Units: mm.
//   gmsh -3 flange.geo
SetFactory("OpenCASCADE");
Merge "flange.step";

e = 0.01;
Physical Volume("flanges") = {1, 2};
Physical Volume("gasket") = {3};
Physical Volume("bolts") = {4:11};
Physical Surface("inlet") = Surface In BoundingBox{-49, -49, -70 - e, 49, 49, -70 + e};
Physical Surface("outlet") = Surface In BoundingBox{-49, -49, 70 - e, 49, 49, 70 + e};
Physical Surface("bore") = Surface In BoundingBox{-41, -41, -71, 41, 41, 71};

// The gasket is thin, and cells that are much wider than that slow the solve.
Field[1] = Constant;
Field[1].VolumesList = {3};
Field[1].VIn = 5.5;
Background Field = 1;
Mesh.MeshSizeMax = 13;
Mesh.MeshSizeFromCurvature = 8;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.ElementOrder = 2;
Mesh.HighOrderOptimize = 1;
