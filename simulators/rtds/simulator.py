"""The RTDS as a mosaik simulator, with the entities and attributes of every plant."""

from simulators.plant.simulator import PlantSimulator
from simulators.rtds.adapter import RtdsPlant
from simulators.shell import serve


class RtdsSimulator(PlantSimulator):
    """Its `options` must hold `link`: a `LinkSettings`, or the same as a dict."""

    plant_class = RtdsPlant


if __name__ == "__main__":
    serve(RtdsSimulator(), "An RTDS as the plant of dc-cosim")
