"""Set up .venv if need be, then run `clonedrive ARGUMENTS`, or the tests: `python run.py test`.

This file parses on any Python, such as the 3.5 of Udacity's course, to say which one is needed.
"""

import sys

OLDEST_PYTHON = (3, 11)

if sys.version_info < OLDEST_PYTHON:
    sys.exit(
        "clonedrive needs Python 3.11 to 3.14, and this is "
        + ".".join(map(str, sys.version_info[:2]))
        + ". Install 3.13 from python.org, and run this with it."
    )

from requirements.install import main  # noqa: E402

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
