"""The example in each public function's docstring."""

import doctest
import inspect
from pathlib import Path

import numpy
import pandas
import pytest

import calkb

FUNCTIONS = [name for name in calkb.__all__ if not inspect.isclass(getattr(calkb, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"calkb": calkb, "numpy": numpy, "pandas": pandas, "Path": Path}
    example = doctest.DocTestParser().get_doctest(getattr(calkb, name).__doc__, names, name, None, None)
    assert example.examples
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
