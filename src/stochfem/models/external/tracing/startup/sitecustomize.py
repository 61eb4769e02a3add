"""Makes a Python process that a user's model starts report the files that it uses.

Python imports this file at its start, because its folder is on the PYTHONPATH. It must do no harm in any version of
Python, including the 2.7 of older solvers, and it must leave the site's own sitecustomize to run as usual.
"""

import os
import sys

_folder = os.path.dirname(os.path.abspath(__file__))
sys.path[:] = [entry for entry in sys.path if entry != _folder]

if hasattr(sys, "addaudithook"):
    import importlib.machinery

    try:
        _path = os.path.join(os.path.dirname(_folder), "listener.py")
        _listener = type(sys)("_stochfem_listener")
        importlib.machinery.SourceFileLoader(_listener.__name__, _path).exec_module(_listener)
        _listener.Listener(os.environ[_listener.LOG_VARIABLE])
    except Exception:
        # A process that does not report counts as one whose files are not known.
        pass

_this_module = sys.modules.pop("sitecustomize")
try:
    __import__("sitecustomize")
except ImportError:
    sys.modules["sitecustomize"] = _this_module
