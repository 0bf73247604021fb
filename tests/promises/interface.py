"""The public interface as data. `python -m tests.promises.interface` adds what is new to interface.json."""

import dataclasses
import inspect
import json
from pathlib import Path

import xsphere
from xsphere.accessors import SphereAccessor

PINNED = Path(__file__).with_name("interface.json")


def current():
    """Each public name's parameters, as "*name=default" where * marks a keyword; None if it is no
    callable."""
    found = {f".sphere.{name}": None for name in vars(SphereAccessor) if not name.startswith("_")}
    for name, value in _public(xsphere, ""):
        found[name] = _parameters(value)
        if inspect.isclass(value) and not issubclass(value, Exception):
            fields = [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            members = (member for member in {*dir(value), *fields} if not member.startswith("_"))
            found |= {f"{name}.{member}": _parameters(getattr(value, member, None)) for member in members}
    return dict(sorted(found.items()))


def breaks(pinned, now):
    """Why a call that the `pinned` parameters allowed might fail or change with those of `now`."""
    if pinned is None:
        return []
    positional = [p for p in pinned if not p.startswith("*")]
    reasons = [f"lost or changed {p}" for p in pinned if p not in now and p.lstrip("*") not in now]
    reasons += [f"needs {p}" for p in now if "=" not in p and not p.endswith("...") and p not in pinned]
    return reasons + ([] if now[: len(positional)] == positional else ["reordered its positional parameters"])


def _public(module, prefix):
    for name in module.__all__:
        value = getattr(module, name)
        yield from _public(value, f"{name}.") if inspect.ismodule(value) else [(prefix + name, value)]


def _parameters(value):
    if not callable(value) or (
        inspect.isclass(value) and (issubclass(value, Exception) or inspect.isabstract(value))
    ):
        return None
    marks = {"KEYWORD_ONLY": "*{}", "VAR_KEYWORD": "**{}...", "VAR_POSITIONAL": "{}..."}
    return [
        marks.get(p.kind.name, "{}").format(p.name) + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(value).parameters.values()
    ]


if __name__ == "__main__":
    pinned, now = json.loads(PINNED.read_text()) if PINNED.exists() else {}, current()
    assert all(name in now and not breaks(pinned[name], now[name]) for name in pinned), (
        "That would break programs."
    )
    lines = (f"{json.dumps(name)}: {json.dumps(parameters)}" for name, parameters in now.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
