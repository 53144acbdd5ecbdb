"""Every public function and method explains its arguments, and has an example that is true."""

import doctest
import inspect
import re

import pytest

import heronry
from heronry.analyses.equilibria.result import Equilibria, Sweep

_NAMED = [getattr(heronry, name) for name in heronry.__all__]
_CLASSES = {*filter(inspect.isclass, _NAMED), Equilibria, Sweep}
_METHODS = {
    method
    for each in _CLASSES
    for name, method in inspect.getmembers(each, inspect.isfunction)
    if not name.startswith("_") and not method.__module__.startswith("mesa.")
}
PUBLIC = sorted(
    _METHODS | {each for each in _NAMED if not inspect.isclass(each)},
    key=lambda each: each.__qualname__,
)
every_public = pytest.mark.parametrize("function", PUBLIC, ids=lambda each: each.__qualname__)


def explained(function):
    section = inspect.getdoc(function).partition("\nArgs:\n")[2].partition("\n\n")[0]
    return re.findall(r"^    (\w+): \S", section, re.MULTILINE)


@every_public
def test_each_argument_is_explained_once(function):
    arguments = set(inspect.signature(function).parameters) - {"self"}
    assert sorted(explained(function)) == sorted(arguments)


@pytest.mark.slow
@every_public
@pytest.mark.filterwarnings("error::ecosystem.errors.HeronryWarning")
def test_the_example_uses_it_and_gives_what_it_shows(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "load" if function is heronry.load else function.__name__
    text = inspect.getdoc(function)
    example = doctest.DocTestParser().get_doctest(text, {"heronry": heronry}, name, None, 0)
    assert any(re.search(rf"(\.|def ){name}\(", each.source) for each in example.examples)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
