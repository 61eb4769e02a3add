from pathlib import Path


def f(x):
    return x * float(Path("load.txt").read_text())
