"""From runs to answers: the surrogate, its statistics, sensitivity and reliability."""
