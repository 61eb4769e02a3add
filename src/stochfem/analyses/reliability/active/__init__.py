"""Active learning: a kriging model of each output is refined, in rounds, by runs near the limit state.

`task` connects it to the workflow, and `rounds` has one round and the final estimates. `learner` estimates the
probabilities and chooses the next runs, from the kriging that `output_kriging` fits to each output.
"""
