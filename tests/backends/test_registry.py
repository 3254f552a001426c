"""The lookup of backends by name, and the messages for missing ones."""

import pickle
import re
import sys
import tomllib
from functools import partial
from pathlib import Path
from types import ModuleType

import pytest
from packaging.requirements import Requirement

from pyomo_truss.backends import registry
from pyomo_truss.errors import SolverError

ROOT = Path(__file__).parents[2]
REQUIREMENTS = {
    requirement.name: requirement
    for requirement in map(
        Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    )
}


@pytest.mark.parametrize(
    ("create_factory", "name"),
    [
        (registry.create_lp_factory, "highs"),
        (registry.create_lp_factory, "pyomo:highs"),
        (registry.create_nlp_factory, "slsqp"),
    ],
)
def test_factory_for_name_is_picklable(create_factory, name):
    factory = create_factory(name)
    assert type(pickle.loads(pickle.dumps(factory))()) is type(factory())


def test_lp_factory_with_pyomo_prefix_uses_pyomo():
    assert type(registry.create_lp_factory("highs")()).__name__ == "Highs"
    assert type(registry.create_lp_factory("pyomo:highs")()).__name__ == "PyomoLP"


def test_factory_missing_package_raises_with_install_hint(monkeypatch):
    for package, module in [("swiglpk", "glpk"), ("cyipopt", "ipopt")]:
        monkeypatch.setitem(sys.modules, package, None)
        monkeypatch.delitem(sys.modules, f"pyomo_truss.backends.{module}", raising=False)
    with pytest.raises(SolverError, match="pip install swiglpk"):
        registry.create_lp_factory("glpk")
    with pytest.raises(SolverError, match=re.escape(registry.IPOPT_INSTALL_HINT)):
        registry.create_nlp_factory("ipopt")
    assert registry.get_default_nlp() == "slsqp"


def test_default_nlp_empty_cyipopt_module_is_slsqp(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", ModuleType("cyipopt"))
    monkeypatch.delitem(sys.modules, "pyomo_truss.backends.ipopt", raising=False)
    assert registry.get_default_nlp() == "slsqp"


@pytest.mark.parametrize("minor", [11, 13, 14])
@pytest.mark.parametrize("system", ["linux", "darwin", "win32"])
def test_ipopt_install_hint_by_platform_matches_wheel_marker(minor, system):
    wheels = REQUIREMENTS["cyipopt-wheels"]
    for machine in ("x86_64", "AMD64", "arm64", "aarch64"):
        environment = {"python_version": f"3.{minor}", "sys_platform": system, "platform_machine": machine}
        expected = (
            f"{wheels.name}{wheels.specifier}" if wheels.marker.evaluate(environment) else "environment.yml"
        )
        assert expected in registry.get_ipopt_install_hint((3, minor), system, machine)


def test_conda_environment_except_cyipopt_matches_pyproject():
    lines = (ROOT / "environment.yml").read_text().partition("dependencies:")[2].replace("-base", "")
    conda_specifiers = {
        requirement.name: requirement.specifier
        for requirement in map(Requirement, re.findall(r"- (\S+)", lines))
    }
    pip_specifiers = {
        name: requirement.specifier for name, requirement in REQUIREMENTS.items() if name != "cyipopt-wheels"
    }
    assert pip_specifiers.items() <= conda_specifiers.items()
    assert conda_specifiers.keys() - pip_specifiers.keys() == {"python", "pip", "cyipopt"}


@pytest.mark.parametrize("name", ["no_such_solver", "", "pyomo:"])
def test_lp_factory_unknown_name_lists_choices_without_output(name, capfd, caplog):
    with pytest.raises(SolverError, match="'highs', 'glpk'"):
        registry.create_lp_factory(name)
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_factory_backend_of_other_kind_raises():
    with pytest.raises(SolverError, match="'ipopt' is an NLP solver"):
        registry.create_lp_factory("ipopt")
    with pytest.raises(SolverError, match="'cbc' is an LP solver"):
        registry.create_nlp_factory("cbc")


def test_is_thread_safe_follows_class_attribute():
    class CustomLP:
        thread_safe = True

    assert registry.create_lp_factory(CustomLP) is CustomLP
    assert registry.is_thread_safe(CustomLP)
    assert registry.is_thread_safe(partial(CustomLP))
    assert registry.is_thread_safe(registry.create_lp_factory("highs"))
    assert not registry.is_thread_safe(registry.create_lp_factory("pyomo:highs"))


def test_survey_lists_installed_backends_without_output(capfd, caplog):
    available = {(backend.kind, backend.name) for backend in registry.survey() if backend.available}
    assert available >= {("lp", "highs"), ("nlp", "slsqp")}
    assert capfd.readouterr() == ("", "")
    assert not caplog.records
