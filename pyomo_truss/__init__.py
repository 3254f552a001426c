"""Find the lightest truss in a ground structure, and prove it the lightest.

Importing this package registers the Pyomo solver "truss_bnb" and its transformations:

    model = pyomo_truss.build_model(pyomo_truss.load("problem.json"))
    result = pyomo_truss.result_of(pyo.SolverFactory("truss_bnb").solve(model))
    pyomo_truss.save_report(result, "report.html")
"""

from importlib import import_module
from typing import Any

from pyomo_truss import plugin  # noqa: F401  (It registers the solver and the transformations.)

__version__ = "0.2.0"

# Each name is imported on first use, so that `pyomo-truss --help` does not wait for SciPy or Matplotlib.
_PUBLIC_NAMES = {
    "problem.truss": [
        "Combination",
        "InitialStrain",
        "LineLoad",
        "Load",
        "LoadCase",
        "Member",
        "Node",
        "Section",
        "Settlement",
        "TemperatureLoad",
        "Truss",
        "Units",
    ],
    "problem.grid": ["Grid"],
    "problem.generators.planar": ["girder", "pitched_roof"],
    "problem.generators.mast": ["mast"],
    "limits.verification": ["check"],
    "assessment": ["analyse"],
    "model.existing_design": ["start_from"],
    "model.transformations": ["FixTopology", "RelaxLP"],
    "model.formulation": ["build_model"],
    "adoption.proxy_model": ["adopt"],
    "plugin.pyomo_results": ["result_of"],
    "shape.optimise": ["optimise_shape"],
    "result": ["Progress", "Result"],
    "comparison": ["Comparison", "compare"],
    "io.problem": ["load", "save"],
    "io.results": ["load_result", "save_result"],
    "report.dxf_export": ["save_dxf"],
    "report.saf.export": ["save_saf"],
    "report.schedule": ["save_schedule"],
    "report.drawing": ["draw", "save_drawing"],
    "report.page": ["save_report"],
    "errors": ["ModelError", "ProblemError", "SolverError", "TrussError"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC_NAMES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
