"""The error budget: how far the mesh, the truncation of the fields, the surrogate and sampling move each answer.

A few of the design's points are solved again, on finer meshes and with the truncated part of the fields put back.
`schedule` and `costs` choose those runs, `runs` solves them, and `sequences` sorts them. `convergence` and `truncation`
turn them into the change of each run, to which `linear_maps` fits a straight line. From these lines, `moment_budget`
corrects the mean and the std, and `probability_correction` the reliability index. `advice` says what to do about it.
A solid affords fewer meshes, which `solid_schedule` chooses and `solid_convergence` extrapolates.
The modules `own_mesh_*` do both for a user's function that takes a mesh, and `map_transfer` compares its maps.

An "uncorrected" value is that of the study's own mesh with its truncated fields.
"""
