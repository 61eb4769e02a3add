"""Bayesian updating: the inputs, the outputs and the failure probabilities, given measurements on the structure.

The study's entries become `readings`, which give a `likelihood`. In each of the `rounds`, `krigings` are fitted to the
`runs` so far, the posterior `density` is sampled on them, and new runs are chosen for the `accuracy_checks`. The final
`estimates` come from independent `replicas` of the sampler. `trust` and `judging` say which of them may be relied on.
"""
