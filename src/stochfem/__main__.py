import sys

from stochfem.cli import main

sys.exit(main())
