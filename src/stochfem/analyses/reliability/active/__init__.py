"""Active learning: a kriging model of each output is refined, in rounds, by runs near the limit state.

`task` connects it to the workflow, `rounds` has one round, and `final_estimates` the results. `learner` estimates the
probabilities and chooses the next runs, from the kriging that `output_kriging` fits to each output. At the end,
`mode_search` looks for failure modes that the kriging does not know.
"""
