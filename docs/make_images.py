"""Draws the pictures in docs/images, one of them with Chromium. From the project's root: python -m docs.make_images"""

import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks.study_models import plant, station
from models import holdup_tank
from models.gas_plant import GasPlant
from models.oil_platform import OilPlatform
from models.process_plant import ProcessPlant
from pdmpdsl import (
    MonteCarlo,
    block_diagram,
    distribution,
    fault_tree_diagram,
    load,
    report,
    state_diagram,
    steady_state,
    trajectory,
)
from pdmpdsl.views.axes import picture
from pdmpdsl.views.files import write_file

IMAGES = Path(__file__).parent / "images"


def first_example(page: str) -> dict:
    """The names that the first Python block of a page defines."""
    names: dict = {}
    exec((IMAGES.parent / page).read_text("utf-8").split("```python\n")[1].split("```")[0], names)
    return names


def screenshot(page, picture: Path) -> None:
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        page.save(path := Path(folder, "page.html"))
        flags = [*quiet.split(), "disable-sync", "hide-scrollbars", "window-size=1000,930", f"user-data-dir={folder}"]
        flags += [f"screenshot={picture.resolve()}"] + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        subprocess.run(["chromium", *(f"--{flag}" for flag in flags), path.as_uri()], check=True, capture_output=True)


if __name__ == "__main__":
    state_diagram(GasPlant()).save(IMAGES / "gas_plant.svg")
    state_diagram(holdup_tank.model).save(IMAGES / "holdup_tank.svg")
    state_diagram(plant(crews=1)).save(IMAGES / "plant_states.svg")
    state_diagram(OilPlatform()).save(IMAGES / "oil_platform.svg")
    block_diagram(ProcessPlant()).save(IMAGES / "process_plant.svg")

    history = trajectory(GasPlant(), until=5000, seed=3)
    level = steady_state(GasPlant()).marginal("level")
    write_file(IMAGES / "gas_plant_level.png", picture([history.plot, level.plot], "png", height=3))

    year = distribution(station(), "unavailability", until=8760, method=MonteCarlo(seed=1))
    write_file(IMAGES / "down-time.png", picture([year.plot], "png", height=3.4))

    fault_tree_diagram(first_example("fault-trees.md")["tree"]).save(IMAGES / "fault-tree.svg")
    write_file(IMAGES / "probability-plot.svg", picture([first_example("field-data.md")["fitted"].plot], "svg", 4))

    cooling = load(IMAGES.parents[1] / "models" / "cooling_water.csv", crews=1)
    screenshot(report(cooling, title="Cooling water"), IMAGES / "report.png")
