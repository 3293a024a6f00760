"""Runs the stand-in in its own Python, with a run-off beside the road.

`python stand_in_driver.py SCRIPT RUN_OFF_M ARGUMENT...`. A wheel may go RUN_OFF_M past the edge
before the car is put back, so that a departure can be seen in the frames.
"""

import ast
import sys
from pathlib import Path
from typing import Any


def main() -> None:
    script = Path(sys.argv[1])
    run_off_m = float(sys.argv[2])
    sys.argv[1:3] = []
    sys.path.insert(0, str(script.parent))
    *definitions, start = ast.parse(script.read_text()).body
    names: dict[str, Any] = {"__name__": "__main__"}
    exec(compile(ast.Module(definitions, []), script, "exec"), names)
    names["HALF_CAR_M"] -= run_off_m
    exec(compile(ast.Module([start], []), script, "exec"), names)


if __name__ == "__main__":
    main()
