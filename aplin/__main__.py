import sys

from .shell._root import console

sys.exit(console())
