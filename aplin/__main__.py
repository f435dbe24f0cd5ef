import sys

from .shell._root import main

sys.exit(main())
