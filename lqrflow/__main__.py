import sys

from lqrflow.cli.main import main

sys.exit(main())
