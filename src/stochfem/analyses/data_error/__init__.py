"""The error that comes from fitting the inputs' distributions to few data. It is the fifth source of the error budget.

Many distributions are drawn that could have given the same data (`distributions`). The runs stay as they are, and one
sample of the surrogate is made to follow each of them in turn (`scenarios`). That gives the scatter of the mean and the
std (`moments`), and of each reliability index (`event_samples`, `probabilities`, `worst_case`). `lookup` reads it at
the quoted index, `events` widens the probabilities' intervals by it, and `advice` says how many more tests would help.
"""
