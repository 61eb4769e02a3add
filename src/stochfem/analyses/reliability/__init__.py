"""The reliability analysis: the probability of failure pf, and the reliability index beta = -Phi^-1(pf).

All methods work in the space of independent standard normal variables u. The modules, in the order of their use:

- `keys`, `questions` and `tasks` turn the entries of the study file into tasks. `analysis` is the entry point.
- `monte_carlo`, `form_sorm`, `importance`, `subset` and the package `active` are the methods. Each is given a
  `Response` and returns an `Estimate`, with any reasons not to trust it, which are called doubts (see `doubts`).
- `output_methods` and `system_methods` run the methods for one output, and for a system of failure modes.
- `design_checks` and `cross_checks` compare their results with the design's runs and with one another.
- `quoted_probability`, `output_summary` and `system_summary` choose and correct one probability for each event.
"""
