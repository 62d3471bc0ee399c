import sys

from escodegen.cli import main

sys.exit(main())
