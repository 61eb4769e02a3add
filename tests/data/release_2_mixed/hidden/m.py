from pathlib import Path


def f(x):
    return x * float(Path(".data/k.txt").read_text())
