"""Measure the CPU time of each feature at two sizes, the second with ten times the members.

Run `python -m benchmarks.features`. The exit status is 1 if a time grows by more than MAX_RATIO.
"""

import argparse
import gc
import logging
import re
import sys
from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from functools import partial
from math import sqrt
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any, NamedTuple

import pyomo.environ as pyo
from threadpoolctl import threadpool_limits

import pyomo_truss
from benchmarks.at_size import STEEL, create_lattice
from pyomo_truss import Load, LoadCase, Member, Node, Result, Truss, Units
from pyomo_truss.adoption.proxy_model import build_proxy_model
from pyomo_truss.model.compile.compiler import compile_model

MAX_RATIO = 15
_WARM_UP_MEMBERS = 60  # A first run at this size does the imports.
_BAYS_PER_SPAN = 10
_AREA = 2000.0


class Feature(NamedTuple):
    prepare: Callable[[int], Any]  # It takes the approximate member count, and is not timed.
    run: Callable[[Any], Any]


def create_square_lattice(member_count: int) -> Truss:
    """Return a lattice whose diagonals may cross, so that the design with every member is valid."""
    cells = round((sqrt(1 + 4 * member_count) - 1) / 4)
    return replace(create_lattice(cells, cells), allow_crossing=True)


def create_viaduct(member_count: int) -> Truss:
    """Return a continuous girder of equal spans, whose eigenvalues cluster. It has three large groups."""
    bay_count = _BAYS_PER_SPAN * max(1, member_count // (4 * _BAYS_PER_SPAN))
    bottom = range(0, 2 * bay_count + 1, 2)
    nodes = [Node(r, (1500 * r, 0), "" if r % (2 * _BAYS_PER_SPAN) else "xy") for r in bottom]
    nodes += [Node(r + 1, (1500 * r, 2500)) for r in bottom]
    groups = {
        "post": [(r, r + 1) for r in bottom],
        "chord": [(r, r + 2) for r in range(2 * bay_count)],
        "diagonal": [(r, r + 3) if r % 4 else (r + 1, r + 2) for r in bottom[:-1]],
    }
    members = [
        Member(f"{group}{i}", ends, group=group, required=True, min_area=100, max_area=2e4, **STEEL)  # type: ignore[arg-type]
        for group, pairs in groups.items()
        for i, ends in enumerate(pairs)
    ]
    deck = LoadCase("deck", [Load(r + 1, (0, -1e4)) for r in bottom], gravity=(0, -9.81))
    return Truss(nodes, members, [deck], units=Units("mm", "N"), min_frequency=1, min_critical_load_factor=2)


def _create_unbraced_viaduct(member_count: int) -> Truss:
    """Return a viaduct without diagonals, which has a mechanism in almost every bay."""
    truss = create_viaduct(member_count * 4 // 3)
    return replace(truss, members=[member for member in truss.members if member.group != "diagonal"])


def _check(truss: Truss) -> list[str]:
    return pyomo_truss.check(truss, dict.fromkeys(truss.member_index, _AREA))


def _analyse(truss: Truss) -> Result:
    return pyomo_truss.analyse(truss, dict.fromkeys(truss.member_index, _AREA))


def _adopt(m: Any) -> Any:
    pyomo_truss.adopt(m, m.truss, A=m.A, y=m.y, N=m.N, sigma=m.sigma, U=m.U, x=m.x)
    return m


def _fix_topology(m: Any) -> Any:
    pyo.TransformationFactory("truss.fix_topology").apply_to(m, members=m.members)
    return m


def _build_lattice_model(member_count: int) -> Any:
    return pyomo_truss.build_model(create_square_lattice(member_count))


def _build_viaduct_model(member_count: int) -> Any:
    truss = replace(create_viaduct(member_count), min_frequency=None, min_critical_load_factor=None)
    return pyomo_truss.build_model(truss)


def _analyse_lattice(member_count: int) -> Result:
    return _analyse(create_square_lattice(member_count))


def _save_lattice(path: str, member_count: int) -> str:
    pyomo_truss.save(create_square_lattice(member_count), path)
    return path


def _save_lattice_result(member_count: int) -> str:
    pyomo_truss.save_result(_analyse_lattice(member_count), path := "result.json")
    return path


def _create_output_feature(save: Callable[[Result, str], Any], path: str) -> Feature:
    return Feature(_analyse_lattice, lambda result: save(result, path))


FEATURES = {
    "Truss": Feature(int, create_square_lattice),
    "save json": Feature(create_square_lattice, lambda truss: pyomo_truss.save(truss, "problem.json")),
    "save xlsx": Feature(create_square_lattice, lambda truss: pyomo_truss.save(truss, "problem.xlsx")),
    "load json": Feature(partial(_save_lattice, "problem.json"), pyomo_truss.load),
    "load xlsx": Feature(partial(_save_lattice, "problem.xlsx"), pyomo_truss.load),
    "build_model": Feature(create_square_lattice, pyomo_truss.build_model),
    "compile": Feature(_build_lattice_model, compile_model),
    "adopt": Feature(_build_lattice_model, _adopt),
    "adopt, viaduct": Feature(_build_viaduct_model, _adopt),
    "read an adopted model": Feature(lambda count: _adopt(_build_lattice_model(count)), build_proxy_model),
    "relax_lp": Feature(_build_lattice_model, pyo.TransformationFactory("truss.relax_lp").apply_to),
    "fix_topology": Feature(_build_lattice_model, _fix_topology),
    "fix_topology, viaduct": Feature(_build_viaduct_model, _fix_topology),
    "check": Feature(create_square_lattice, _check),
    "check, viaduct": Feature(create_viaduct, _check),
    "analyse": Feature(create_square_lattice, _analyse),
    "analyse, viaduct": Feature(create_viaduct, _analyse),
    "analyse, mechanism": Feature(_create_unbraced_viaduct, _analyse),
    "drawing svg": _create_output_feature(pyomo_truss.save_drawing, "drawing.svg"),
    "drawing png": _create_output_feature(pyomo_truss.save_drawing, "drawing.png"),
    "report": _create_output_feature(pyomo_truss.save_report, "report.html"),
    "schedule csv": _create_output_feature(pyomo_truss.save_schedule, "schedule.csv"),
    "schedule xlsx": _create_output_feature(pyomo_truss.save_schedule, "schedule.xlsx"),
    "save_dxf": _create_output_feature(pyomo_truss.save_dxf, "design.dxf"),
    "save_saf": _create_output_feature(pyomo_truss.save_saf, "model.xlsx"),
    "save_result": _create_output_feature(pyomo_truss.save_result, "result.json"),
    "load_result": Feature(_save_lattice_result, pyomo_truss.load_result),
}


def measure_seconds(feature: Feature, member_count: int) -> float:
    """Return the CPU seconds of one run. The garbage collector ignores all objects from before it."""
    with TemporaryDirectory() as directory, chdir(directory), threadpool_limits(1):
        argument = feature.prepare(member_count)
        gc.collect()
        gc.freeze()
        start_time = process_time()
        feature.run(argument)
        seconds = process_time() - start_time
        gc.unfreeze()
    return seconds


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a regular expression for the names of the features")
    parser.add_argument("--members", type=int, default=700, help="the smaller size (default: 700)")
    options = parser.parse_args(arguments)
    sizes = (_WARM_UP_MEMBERS, options.members, 10 * options.members)
    print(f"| Feature | {sizes[1]:,} members | {sizes[2]:,} members | Ratio |\n|---|---|---|---|")
    has_missed = False
    for name in filter(re.compile(options.only).search, FEATURES):
        _, small, large = (measure_seconds(FEATURES[name], size) for size in sizes)
        if large > MAX_RATIO * small:  # Another process may have disturbed the measurement.
            large = min(large, measure_seconds(FEATURES[name], sizes[2]))
        has_missed |= (is_missed := large > MAX_RATIO * small)
        print(
            f"| {name} | {small:.3f} s | {large:.2f} s | {large / small:.1f}{' MISSED' * is_missed} |",
            flush=True,
        )
    return int(has_missed)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sys.exit(main())
