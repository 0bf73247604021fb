"""Completes public docstrings with the parameters that many share, and with their references."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any

from xsphere.documentation.parameters import COMMON, DATA, LIKE
from xsphere.documentation.references import CITED, WORKS

_SECTION = re.compile(r"\n\n([A-Z][a-z]+)\n-{3,}\n")
_ORDER = ("Parameters", "Attributes", "Returns", "Notes", "References", "Examples")


def complete(public: Any, name: str, find: Callable[[str], Any] | None = None) -> None:
    """`find` gives the other public names. A function or class that is complete already stays as it is."""
    is_ours = inspect.isfunction(public) or (
        inspect.isclass(public) and not issubclass(public, BaseException)
    )
    if not (is_ours and public.__doc__):
        return
    summary, sections = _parts(public)
    entries = parameters_of(public)
    # A parameter with an older name is listed by its present one.
    names = list(getattr(public, "__renamed__", inspect.signature(public)).parameters)
    absent = [one for one in names if not any(one in listed for listed in entries)]
    others = [parameters_of(find(other)) for other in LIKE.get(name, "").split()] if find and absent else []
    for source in [DATA, *others, COMMON]:
        for listed, text in source.items():
            if shared := tuple(one for one in listed if one in absent):
                entries[shared], absent = text, [one for one in absent if one not in shared]
    if entries:
        ordered = sorted(
            entries,
            key=lambda listed: (
                names.index(listed[0].lstrip("*")) if listed[0].lstrip("*") in names else len(names)
            ),
        )
        sections["Parameters"] = "\n".join(
            f"{', '.join(one)}\n{textwrap.indent(entries[one], '    ')}" for one in ordered
        )
    if name in CITED:
        sections["References"] = "\n\n".join(
            textwrap.fill(WORKS[key], 106) for key in CITED[name].split(", ")
        )
    titles = sorted(sections, key=_ORDER.index)
    public.__doc__ = summary + "".join(
        f"\n\n{title}\n{'-' * len(title)}\n{sections[title]}" for title in titles
    )


def parameters_of(public: Any) -> dict[tuple[str, ...], str]:
    """The text under each group of names in a docstring."""
    found = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", _parts(public)[1].get("Parameters", ""), re.MULTILINE)
    return {tuple(names.split(", ")): textwrap.dedent(text).rstrip() for names, text in found}


def _parts(public: Any) -> tuple[str, dict[str, str]]:
    summary, *rest = _SECTION.split(inspect.cleandoc(public.__doc__))
    return summary, dict(zip(rest[::2], rest[1::2], strict=True))
