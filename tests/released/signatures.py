"""Print the public names with their parameters, in the format of signatures.json."""

import inspect
import json
from importlib import import_module

import pyomo_truss


def collect_signatures():
    objects = {name: getattr(pyomo_truss, name) for name in pyomo_truss.__all__}
    for path in ("result", "backends.protocols", "backends.stored_lp"):
        module = import_module(f"pyomo_truss.{path}")
        objects |= {name: value for name, value in vars(module).items() if inspect.getmodule(value) is module}
    classes = {name: value for name, value in objects.items() if inspect.isclass(value)}
    for class_name, cls in classes.items():
        members = inspect.getmembers(cls, lambda m: inspect.isfunction(m) or isinstance(m, property))
        objects |= {f"{class_name}.{name}": value for name, value in members if name[0] != "_"}
    return {name: format_parameters(value) for name, value in sorted(objects.items()) if name[0] != "_"}


def format_parameters(value):
    """Return the positional parameters and the keyword-only ones. An optional one ends in "="."""
    has_signature = (
        inspect.isfunction(value) or hasattr(value, "__dataclass_fields__") or value is pyomo_truss.Grid
    )
    positional, keywords = [], []
    for parameter in inspect.signature(value).parameters.values() if has_signature else ():
        is_optional = parameter.default is not parameter.empty or "VAR" in parameter.kind.name
        names = keywords if parameter.kind >= parameter.KEYWORD_ONLY else positional
        names.append(parameter.name + "=" * is_optional)
    return [" ".join(positional), " ".join(keywords)]


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in collect_signatures().items())
    print("{", ",\n".join(lines), "}", sep="\n")
