"""The store: the hidden folder `.store` in a results folder, with the path and the format of everything in it.

No other package knows that folder. The words case, problem, task, source and receipt are defined in the docstring of
stochfem.pipeline.
"""
