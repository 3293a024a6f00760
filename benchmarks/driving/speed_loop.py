"""The stock, the published and our speed loop on both plants. Redraws docs/speed-loop.png."""

import math
from dataclasses import replace

from benchmarks import harness
from clonedrive_controller.analysis.manoeuvre import step_from_rest
from clonedrive_controller.analysis.plots import draw_step
from clonedrive_controller.control.tuning import Tuning
from clonedrive_controller.plant import PLANTS
from clonedrive_controller.settings import TuningName
from clonedrive_core.plumbing.figures import BLUE, GREY, ORANGE, as_png, panels
from clonedrive_core.plumbing.files import write_atomically

COLOURS: dict[TuningName, str] = {"stock": GREY, "published": ORANGE, "auto": BLUE}
LINK_DELAY_S = 0.1


def main() -> None:
    figure, axes = panels(1, 2, 11, 3.6)
    rows = []
    for panel, (plant_name, plant) in zip(axes, PLANTS.items(), strict=True):
        car = replace(plant, delay_s=plant.delay_s or LINK_DELAY_S)
        for name, colour in COLOURS.items():
            step = step_from_rest(Tuning(plant, name), car, seconds=60)
            draw_step(panel, step, colour, name)
            settling = "never" if math.isinf(step.settling_s) else f"{step.settling_s:.2f} s"
            figures = f"{step.rise_s:.2f} s", settling, f"{step.overshoot_percent:.1f} %"
            rows.append((f"`{plant_name}`", f"`{name}`", *figures))
        panel.set_title(f"{plant_name}, {car.delay_s:g} s of delay")
        panel.legend(loc="lower right")
    harness.print_table(("plant", "tuning", "rise", "settling", "overshoot"), rows)
    write_atomically(harness.ROOT / "docs" / "speed-loop.png", as_png(figure))


if __name__ == "__main__":
    main()
