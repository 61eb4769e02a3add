"""The error that comes from fitting the inputs' distributions to few data. It is the fifth source of the error budget.

Many distributions are drawn that could have given the same data (`distributions`). The runs stay as they are, and one
sample of the surrogate is weighted so that it follows each of them in turn (`weighting`). That gives the scatter of the
mean and the std (`moments`), and of each reliability index (`probabilities`, `worst_case`). `events` widens the
probabilities' intervals by it, and `advice` says how many more tests would help.
"""
