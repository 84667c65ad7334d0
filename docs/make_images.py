"""Draws the pictures in docs/images. From the project's root: python -m docs.make_images"""

from pathlib import Path

from benchmarks.study_models import plant, station
from models import holdup_tank
from models.gas_plant import GasPlant
from models.oil_platform import OilPlatform
from models.process_plant import ProcessPlant
from pdmpdsl import MonteCarlo, block_diagram, distribution, fault_tree_diagram, state_diagram, steady_state, trajectory
from pdmpdsl.views.axes import picture
from pdmpdsl.views.files import write_file

IMAGES = Path(__file__).parent / "images"


def first_example(page: str) -> dict:
    """The names that the first Python block of a page defines."""
    names: dict = {}
    exec((IMAGES.parent / page).read_text("utf-8").split("```python\n")[1].split("```")[0], names)
    return names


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
