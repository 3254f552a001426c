"""`truss.relax_lp` and `truss.fix_topology`: the paper's lower- and upper-bound problems as Pyomo models."""

from collections.abc import Iterable
from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.core.base.transformation import Transformation

from pyomo_truss.errors import ProblemError


class _TrussTransformation(Transformation):
    """Base class. For an adopted model, `_apply_to` receives the equivalent model from `build_model`."""

    CONFIG: ConfigDict
    _name: str

    def apply_to(self, model: Any, **kwds: Any) -> None:
        from pyomo_truss.model.metadata import get_metadata

        if adoption := get_metadata(model).adoption:
            adoption.transform(model, lambda proxy_model: self.apply_to(proxy_model, **kwds))
        else:
            super().apply_to(model, **kwds)

    def _create_using(self, model: Any, **kwds: Any) -> Any:
        self.apply_to(clone := model.clone(), **kwds)
        return clone

    def _read_config(self, options: dict[str, Any]) -> ConfigDict:
        """Return a copy of `CONFIG` with `options` set. Raises ProblemError for an unknown or invalid one."""
        config = self.CONFIG()
        for name, value in options.items():
            if name not in config:
                raise ProblemError(
                    f"{self._name} has no option {name!r}; the options are {', '.join(config)}"
                )
            try:
                config[name] = value
            except ValueError as error:
                cause = error.__context__ or error
                raise ProblemError(f"option {name} of {self._name} is {value!r}: {cause}") from None
        return config


def _convert_to_id_list(members: Any) -> list[Any]:
    if isinstance(members, str) or not isinstance(members, Iterable):
        raise ValueError("give a list of member ids")
    return list(members)


class RelaxLP(_TrussTransformation):
    """`truss.relax_lp`: turn a built or adopted model into the lower-bound LP of the paper's section 2.3.

    Integers become continuous, and (19) replaces (9)-(11), as the new constraints `force_lower` and
    `force_upper`, or `force_nonnegative` in a tension-only member. Displacement limits and every nonlinear
    rule are dropped. Your own constraints and objective are kept, and so is (10) for each stress that they
    use. Any LP solver takes the result:

        lp = pyo.TransformationFactory("truss.relax_lp").create_using(model)

    `relax_integrality=False` keeps the integers, which gives the MILP without compatibility.

    Subclass it and extend `_apply_to` to state a relaxation for the solver's option `relaxation`. It raises
    ModelError for a model whose components or expressions `truss_bnb` does not support.
    """

    _name = "truss.relax_lp"
    CONFIG = ConfigDict(_name)
    CONFIG.declare(
        "relax_integrality",
        ConfigValue(default=True, domain=Bool, description="Make the integer variables continuous."),
    )

    def _apply_to(self, m: Any, **kwds: Any) -> None:
        from pyomo_truss.model.transformation_steps import relax_compatibility, relax_integers

        config = self._read_config(kwds)
        relax_compatibility(m)
        if config.relax_integrality:
            relax_integers(m)


class FixTopology(_TrussTransformation):
    """`truss.fix_topology`: turn a built or adopted model into the sizing NLP (20)-(24) of section 2.4.

    The keyword `members` gives the ids of exactly those members that exist:

        nlp = pyo.TransformationFactory("truss.fix_topology").create_using(model, members=[1, 2, 3])

    It fixes `y` and `x`, and deactivates the equations of absent members, (14), (15) and redundant rows. A
    catalogue's `z` and your own integers stay integer. Variables without a value are initialised by an
    elastic analysis. The solver `truss.ipopt` takes the result.

    It raises ProblemError without `members`, and ModelError if an id is unknown, or `members` contradicts a
    fixed or bounded `y`.
    """

    _name = "truss.fix_topology"
    CONFIG = ConfigDict(_name)
    CONFIG.declare(
        "members",
        ConfigValue(domain=_convert_to_id_list, description="The ids of the members that exist. Required."),
    )

    def _apply_to(self, m: Any, **kwds: Any) -> None:
        from pyomo_truss.model.transformation_steps import fix_topology

        if (members := self._read_config(kwds).members) is None:
            raise ProblemError(f"{self._name} needs the option members, the ids of the members that exist")
        fix_topology(m, members)
