import inspect
from pathlib import Path

import pytest

import xsphere
from xsphere.documentation import complete, parameters_of
from xsphere.documentation.references import CITED, WORKS

PUBLIC = {
    f"{module.__name__}.{name}".removeprefix("xsphere."): found
    for module in (xsphere, xsphere.datasets, xsphere.distributions, xsphere.transforms)
    for name in module.__all__
    if inspect.isfunction(found := getattr(module, name))
    or (inspect.isclass(found) and not issubclass(found, BaseException))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_every_parameter_once_and_the_result(name):
    public = PUBLIC[name]
    listed = [one.lstrip("*") for names in parameters_of(public) for one in names]
    assert sorted(listed) == sorted(getattr(public, "__renamed__", inspect.signature(public)).parameters)
    assert inspect.isclass(public) or "\nReturns\n" in inspect.getdoc(public)


def test_completing_twice_changes_nothing():
    before = xsphere.envelope.__doc__
    complete(xsphere.envelope, "envelope", xsphere.__getattr__)
    assert xsphere.envelope.__doc__ == before
    assert "Myllymäki" in before


def test_every_citation_is_of_a_public_name_and_in_the_bibliography():
    assert CITED.keys() <= PUBLIC.keys()
    page = (Path(__file__).parents[1] / "docs/bibliography.md").read_text(encoding="utf-8")
    assert [line[2:] for line in page.splitlines() if line.startswith("- ")] == list(WORKS.values())
