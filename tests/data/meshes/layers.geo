// Two layers, the lower one clockwise, and a point that no cell uses. The files beside this one are Gmsh's exports:
//   gmsh -2 layers.geo -setnumber groups G -setnumber quads Q [options] -o FILE
Point(1) = {0, -4, 0, 1.5}; Point(2) = {2, -4, 0, 1.5}; Point(3) = {2, -1, 0, 1.5}; Point(4) = {0, -1, 0, 1.5};
Point(5) = {2, 0, 0, 1.5}; Point(6) = {0, 0, 0, 1.5}; Point(7) = {9, 9, 0, 1.5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {3, 5}; Line(6) = {5, 6}; Line(7) = {6, 4};
Curve Loop(1) = {-4, -3, -2, -1}; Plane Surface(1) = {1};
Curve Loop(2) = {-3, 5, 6, 7}; Plane Surface(2) = {2};
If (quads) Recombine Surface{2}; EndIf
If (groups == 1)
  Physical Surface("lower") = {1}; Physical Surface("upper") = {2}; Physical Surface("soil") = {1, 2};
  Physical Curve("base") = {1}; Physical Curve("ground") = {6};
EndIf
If (groups == 2) Physical Surface(10) = {1}; Physical Surface(20) = {2}; EndIf
