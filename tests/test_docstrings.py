"""Every public name says what it takes and returns, with an example that runs."""

import doctest
import inspect
import re
from dataclasses import fields
from typing import get_args

import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.benchmarking.experiment import SPLITS, Experiment, Settings, SplitName
from recsys_dpmcpm.data.tables.options import ReadKeywords, ReadOptions
from recsys_dpmcpm.integrations import surprise


def public_names():
    named = {name: getattr(module, name) for module in (rd, surprise) for name in module.__all__}
    found = {}
    for name, value in named.items():
        if inspect.isclass(value) and issubclass(value, Exception):
            continue
        found[name] = value
        if inspect.isclass(value) and name not in surprise.__all__:  # whose methods are Surprise's
            for member, part in inspect.getmembers(value, inspect.isroutine):
                part = inspect.unwrap(part)
                if member[0] != "_" and part.__module__.startswith("recsys_dpmcpm"):
                    found[part.__qualname__] = part
    return found


PUBLIC = public_names()


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", text, re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in ("Ratings", "Classes")])
def test_it_describes_its_parameters_and_result(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    entries = re.findall(r"^([\w*][^:\n]*)", section(text, "Parameters"), re.M)
    assert set(re.findall(r"\w+", " ".join(entries))) == set(signature.parameters) - {"self"}
    assert (
        signature.return_annotation is None
        or inspect.isclass(PUBLIC[name])
        or section(text, "Returns")
    )


@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    failed, tried = doctest.DocTestRunner().run(example, out=report.append)
    assert tried and not failed, "".join(report)


def test_the_typed_keywords_are_the_real_ones():
    assert list(ReadKeywords.__annotations__) == [part.name for part in fields(ReadOptions)]
    assert ["data", "models", *Settings.__annotations__] == [
        part.name for part in fields(Experiment)
    ]
    assert get_args(SplitName) == tuple(SPLITS)
