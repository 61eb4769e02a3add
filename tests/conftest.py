import os

# The tests run two at a time, and their matrices are small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# These files take longest, so they start first and no worker is left with one of them at the end.
LONGEST = ("test_cluster.py", "test_nothing_lost.py", "test_manual.py", "test_published.py", "test_install.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)
