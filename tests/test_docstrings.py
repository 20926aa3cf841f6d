"""The example in each public function's docstring."""

import doctest
import inspect
import shutil
from pathlib import Path

import numpy
import pandas
import pytest

import calkb
import calkb.verify
from tests.support.asar import write_xca
from tests.support.cases import EXAMPLES

PUBLIC = [getattr(module, name) for module in (calkb, calkb.verify) for name in module.__all__]
FUNCTIONS = [one for one in PUBLIC if not inspect.isclass(one)]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_the_example_runs(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    (tmp_path / "downloads").mkdir()
    write_xca(tmp_path / "downloads/xca/ASA_XCA")
    names = {"calkb": calkb, "numpy": numpy, "pandas": pandas, "Path": Path}
    example = doctest.DocTestParser().get_doctest(function.__doc__, names, function.__name__, None, None)
    assert example.examples
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
