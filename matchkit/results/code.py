"""The Python call that gives a result. Names are always quoted as text."""

from typing import Any

from matchkit.spec import Spec
from matchkit.terms import Covariates, Factor, Term

LINE = 62


def _python(value: Any) -> str:
    if isinstance(value, Term):
        return f"mk.Term({_python(value.parts)})"
    if isinstance(value, Factor):
        return f"mk.Factor({value.column!r}{'' if value.base is None else f', {value.base!r}'})"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_python, value))}]"
    return repr(value)


def _wrapped(covariates: Covariates) -> str:
    if isinstance(covariates, str):
        return repr(covariates)
    lines = [""]
    for item in map(_python, covariates):
        if lines[-1] and len(lines[-1]) + len(item) > LINE - 6:
            lines.append("")
        lines[-1] += ", " * bool(lines[-1]) + item
    return "[" + ",\n     ".join(lines) + "]"


def to_python(spec: Spec, data: str) -> str:
    table = f"mk.select({data}, {spec.selection!r})" if spec.selection else data
    lines = [f"{table}, {spec.outcome!r}, {spec.treatment!r}", _wrapped(spec.covariates)]
    lines += [f"{name}={_python(value)}" for name, value in spec.options().items()]
    return f"import matchkit as mk\n\nfit = mk.{spec.method}(\n" + "".join(f"    {line},\n" for line in lines) + ")"
