"""Each public item documents its arguments and result, and each entry point has an example that runs."""

import doctest
import inspect

import interpolet as ip
import matplotlib.pyplot as plt
import numpy as np
import pytest
from frozen import parameters, public_members

MEMBERS = dict(public_members())
# Users get these from other calls, and do not build them.
RESULTS = {"AdaptiveGrid", "Combination", "CompressedMatrix", "Grid"}
RESULTS |= {"DataWarning", "PrecisionError", "SimulationError"}
ENTRY_POINTS = [
    name
    for name in MEMBERS
    if "." not in name.removeprefix("plot.").removeprefix("sklearn.") and name not in RESULTS
]


@pytest.mark.parametrize("name", [name for name, item in MEMBERS.items() if callable(item)])
def test_arguments_and_results_are_documented(name):
    item, text = MEMBERS[name], inspect.getdoc(MEMBERS[name])
    listed = text.partition("Args:")[2].replace(" **", " ")
    assert [own for own, *_ in parameters(item) or () if own != "self" and f" {own}: " not in listed] == []
    if inspect.isfunction(item) and item.__annotations__["return"] not in (None, "None"):
        assert "Returns:" in text


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(MEMBERS[name].__doc__, {"ip": ip, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    plt.close("all")
    assert attempted > 0
    assert failed == 0
