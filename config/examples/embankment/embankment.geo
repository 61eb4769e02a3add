// An embankment, 5 m high, on 8 m of clay over 12 m of sand. Mesh it with: gmsh -2 embankment.geo
fine = 1.25; coarse = 4;
Point(1) = {-40, -20, 0, coarse}; Point(2) = {40, -20, 0, coarse};
Point(3) = {40, -8, 0, 2.5};      Point(4) = {-40, -8, 0, 2.5};
Point(5) = {40, 0, 0, 2.5};       Point(6) = {-40, 0, 0, 2.5};
Point(7) = {15, 0, 0, fine};      Point(8) = {-15, 0, 0, fine};
Point(9) = {5, 5, 0, fine};       Point(10) = {-5, 5, 0, fine};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Line(5) = {3, 5}; Line(6) = {5, 7}; Line(7) = {7, 8}; Line(8) = {8, 6}; Line(9) = {6, 4};
Line(10) = {7, 9}; Line(11) = {9, 10}; Line(12) = {10, 8};
Curve Loop(1) = {1, 2, 3, 4};        Plane Surface(1) = {1};
Curve Loop(2) = {-3, 5, 6, 7, 8, 9}; Plane Surface(2) = {2};
Curve Loop(3) = {-7, 10, 11, 12};    Plane Surface(3) = {3};
Physical Surface("sand") = {1};
Physical Surface("clay") = {2};
Physical Surface("fill") = {3};
Physical Curve("base") = {1};
Physical Curve("sides") = {2, 4, 5, 9};
Physical Curve("crest") = {11};
