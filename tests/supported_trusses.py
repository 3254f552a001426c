"""Designs with springs, inclined rollers, imposed deformations and tension-only members."""

from pathlib import Path

import numpy as np

import pyomo_truss
from pyomo_truss import (
    Combination,
    InitialStrain,
    Load,
    LoadCase,
    Member,
    Node,
    Settlement,
    TemperatureLoad,
    Truss,
    Units,
)

SUPPORTS = Path(__file__).parent / "data" / "supports"


def load_problem(name):
    return pyomo_truss.load(SUPPORTS / f"{name}.json")


def analyse_largest(truss):
    """Analyse the design in which every member has its largest size."""
    return pyomo_truss.analyse(truss, dict(zip(truss.member_index, truss.area_ranges[:, 1], strict=True)))


def create_guyed_mast():
    """A pole on a spring, with pretensioned guys. One anchor is an inclined roller that a tie holds."""
    steel = {"max_tension": 355e3, "youngs_modulus": 2.1e8, "density": 7850, "thermal_expansion": 1.2e-5}
    angles = np.radians([0, 120, 240])
    anchors = [(6 * np.cos(angle), 6 * np.sin(angle), 0) for angle in angles]
    guys = [f"guy {index}" for index in range(3)]
    return Truss(
        [
            Node("foot", (0, 0, 0), "xy", spring=(None, None, 5e4)),
            Node("top", (0, 0, 12)),
            Node(0, anchors[0], "y", fixed_along=(1, 0, 2)),
            Node(1, anchors[1], "xyz"),
            Node(2, anchors[2], "yz", spring=(2e4, None, None)),
        ],
        [
            Member("pole", ("foot", "top"), areas=[2e-3], max_compression=200e3, **steel),
            Member("tie", ("foot", 0), areas=[1e-3], max_compression=200e3, **steel),
            *(
                Member(guy, (index, "top"), areas=[3e-4], tension_only=True, **steel)
                for index, guy in enumerate(guys)
            ),
        ],
        [
            LoadCase("pretension", [InitialStrain(guys, -4e-4)]),
            LoadCase("wind", [Load("top", (-15, 0, 0))]),
            LoadCase("sun", [TemperatureLoad(guys, 60), TemperatureLoad(["pole"], -5)]),
            LoadCase("settlement", [Settlement(1, (0, 0, -0.002))]),
        ],
        name="guyed mast",
        units=Units("m", "kN"),
        combinations=[
            Combination("calm", {"pretension": 1, "settlement": 1}),
            Combination("storm", {"pretension": 1, "wind": 1.5}),
            Combination("hot", {"pretension": 1, "sun": 1}),
        ],
    )
