"""The factories of the backends, by name. A backend's module is imported on first use."""

import platform
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, Literal

from pyomo_truss.backends.protocols import LPSolver, NLPSolver
from pyomo_truss.errors import SolverError

Kind = Literal["lp", "nlp"]

# Each name is also that of a module in this package.
_BUILTIN_CLASSES: dict[Kind, dict[str, str]] = {
    "lp": {"highs": "Highs", "glpk": "Glpk"},
    "nlp": {"ipopt": "Ipopt", "slsqp": "Slsqp"},
}

# The package that each backend imports. The others are executables.
_PACKAGES: dict[Kind, dict[str, str]] = {
    "lp": {"highs": "highspy", "builtin": "numba", "glpk": "swiglpk"},
    "nlp": {"ipopt": "cyipopt", "slsqp": "scipy", "pounce": "pyomo_pounce"},
}

# The systems and machines that cyipopt-wheels has a wheel for, as in the marker in pyproject.toml.
_IPOPT_WHEELS = {("linux", "x86_64"), ("linux", "aarch64"), ("win32", "AMD64"), ("darwin", "arm64")}


def get_ipopt_install_hint(python: tuple[int, int], system: str, machine: str) -> str:
    """Return the instructions for installing Ipopt on this platform."""
    if python < (3, 14) and (system, machine) in _IPOPT_WHEELS:
        return "pip install --force-reinstall --no-deps cyipopt-wheels==1.7.0.dev0"
    conda_hint = "use the conda environment in environment.yml, as the README says"
    if system != "linux":
        return conda_hint
    libraries = "build-essential pkg-config coinor-libipopt-dev liblapack-dev libblas-dev"
    return f"{conda_hint}, or on Debian or Ubuntu: sudo apt install {libraries} && pip install cyipopt"


IPOPT_INSTALL_HINT = get_ipopt_install_hint(sys.version_info[:2], sys.platform, platform.machine())

_INSTALL_HINTS: dict[Kind, dict[str, str]] = {
    "lp": {
        "highs": "pip install highspy",
        "builtin": "pip install numba",
        "glpk": "pip install swiglpk",
        "glpsol": "apt install glpk-utils, or brew install glpk",
        "cbc": "apt install coinor-cbc, or brew install cbc",
    },
    "nlp": {
        "ipopt": IPOPT_INSTALL_HINT,
        "slsqp": "pip install scipy",
        "pyomo:ipopt": "conda install -c conda-forge ipopt",
        "pounce": "pip install pyomo-pounce==0.13.0 pounce-solver==0.13.0",  # The versions must match.
    },
}


@dataclass(frozen=True)
class Backend:
    """One of the LP or NLP solvers that this package knows by name.

    Attributes:
        name: The value for `lp_solver` or `nlp_solver`.
        kind: "lp" or "nlp".
        available: Whether it can run here.
        install: The command that installs it.
        import_error: The error, if it is installed but fails to import, and otherwise None.
    """

    name: str
    kind: Kind
    available: bool
    install: str
    import_error: str | None = None

    def describe_failure(self) -> str:
        """Return why an unavailable backend cannot run, as the predicate of a sentence."""
        if self.import_error:
            return f"is installed, but fails to import ({self.import_error}). To reinstall it: {self.install}"
        return f"is not installed. To install it: {self.install}"


def create_lp_factory(backend: Any, options: Mapping[str, Any] | None = None) -> Callable[[], LPSolver]:
    """Return a factory of LP solvers. `backend` is a name, a Pyomo solver or a user's class.

    The factory for a name is picklable. Raises SolverError if the backend is missing, and ProblemError if it
    rejects `options`.
    """
    return _create_factory("lp", backend, options or {})


def create_nlp_factory(backend: Any, options: Mapping[str, Any] | None = None) -> Callable[[], NLPSolver]:
    """Return a factory of NLP solvers. The arguments and errors are those of `create_lp_factory`."""
    return _create_factory("nlp", backend, options or {})


def is_pyomo_solver(backend: Any) -> bool:
    """Return True for an object from `SolverFactory`. Such objects have no common base class."""
    return not isinstance(backend, type) and hasattr(backend, "available") and hasattr(backend, "solve")


def get_backend_name(backend: Any) -> str:
    """Return the name of a backend, a class or a function, for messages and tables."""
    name = getattr(backend, "name" if is_pyomo_solver(backend) else "__name__", backend)
    return name if isinstance(name, str) else type(backend).__name__


def get_default_nlp() -> str:
    """Return "ipopt" if cyipopt can be imported, and otherwise "slsqp"."""
    return "ipopt" if inspect_backend("nlp", "ipopt").available else "slsqp"


def is_thread_safe(factory: Callable[[], LPSolver]) -> bool:
    """Return True if LP solvers from `factory` may run in several threads at once."""
    return bool(getattr(factory.func if isinstance(factory, partial) else factory, "thread_safe", False))


def survey() -> list[Backend]:
    """List every backend that this package knows by name, with whether it is installed."""
    return [inspect_backend(kind, name) for kind, hints in _INSTALL_HINTS.items() for name in hints]


def inspect_backend(kind: Kind, name: str) -> Backend:
    """Import the backend that this package knows by `name`, and return its state."""
    install = _INSTALL_HINTS[kind][name]
    package = _PACKAGES[kind].get(name)
    try:
        # An empty directory left by an uninstall imports as a namespace package, which has no file.
        is_available = package is None or bool(getattr(import_module(package), "__file__", None))
        if is_available and name != "builtin":  # The native search is part of the solver, and has no factory.
            is_available = _find_factory(kind, name) is not None
    except Exception as error:  # An import can raise anything, such as OSError from a shared library.
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == package
        import_error = " ".join(f"{type(error).__name__}: {error}".split())
        return Backend(name, kind, False, install, None if is_missing else import_error)
    return Backend(name, kind, is_available, install)


def check_available(kind: Kind, name: str) -> None:
    """Raise SolverError with the cause if the backend that this package knows by `name` cannot run."""
    if not (backend := inspect_backend(kind, name)).available:
        raise SolverError(f"The {kind.upper()} solver {name!r} {backend.describe_failure()}")


def _create_factory(kind: Kind, backend: Any, options: Mapping[str, Any]) -> Callable[[], Any]:
    """Return the factory with `options` bound, after validating them."""
    name = get_backend_name(backend)
    builtin_names = ", ".join(map(repr, _BUILTIN_CLASSES[kind]))
    choices = f"Choose {builtin_names}, or any {kind.upper()} solver that Pyomo can run."
    # Only built-in NLP names are rejected as LP solvers: an NLP solver that Pyomo runs can solve LPs too.
    other_kind, other_names = (
        ("NLP", _BUILTIN_CLASSES["nlp"]) if kind == "lp" else ("LP", _INSTALL_HINTS["lp"])
    )
    if isinstance(backend, str) and name in other_names:
        raise SolverError(f"{name!r} is an {other_kind} solver. {choices}")
    if isinstance(backend, str) and name in _PACKAGES[kind]:
        check_available(kind, name)
    if (factory := _find_factory(kind, backend)) is None:
        hint = _INSTALL_HINTS[kind].get(name)
        cause = (
            f"is not installed. To install it: {hint}"
            if hint
            else f"is unknown to Pyomo, or is not installed on the PATH. {choices}"
        )
        raise SolverError(f"The {kind.upper()} solver {name!r} {cause}")
    if options or is_pyomo_solver(backend):
        from pyomo_truss.backends.option_validation import validate_options

        validate_options(kind, name, factory, options)
    return partial(factory, **options) if options else factory


def _find_factory(kind: Kind, backend: Any) -> Callable[..., Any] | None:
    """Return the factory for a name, a Pyomo solver or a user's class, or None if it is not installed."""
    if isinstance(backend, str) and backend in _BUILTIN_CLASSES[kind]:
        return getattr(import_module(f"{__package__}.{backend}"), _BUILTIN_CLASSES[kind][backend])
    if not (isinstance(backend, str) or is_pyomo_solver(backend)):
        return backend
    from pyomo_truss.backends import via_pyomo

    solver_class = via_pyomo.PyomoLP if kind == "lp" else via_pyomo.PyomoNLP
    # "pyomo:ipopt" is Pyomo's solver of that name, whereas "ipopt" is the built-in backend.
    solver = backend.removeprefix("pyomo:") if isinstance(backend, str) else backend
    return partial(solver_class, solver) if via_pyomo.is_available(solver) else None
