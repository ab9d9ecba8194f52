import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.paper import cases
from recsys_dpmcpm.paper.published import TABLE_5
from recsys_dpmcpm.paper.reproduction import run_studies
from recsys_dpmcpm.paper.setup import published_verdicts
from recsys_dpmcpm.running.runner import Runner


def run(studies, ratings, out, **options):
    options = {"repeats": 2, "seed": 0} | options
    finished = run_studies(studies, lambda: ratings, out=out, runner=Runner(1), **options)
    assert not finished.failures
    return finished


def verdicts(finished):
    return {v.subject: v.reproduced for part in finished.report.sections for v in part.verdicts}


def test_best_possible_accuracy_in_case_2():
    found = [cases.best_xor_accuracy(mechanism) for mechanism in ("mcar", "mar", "mnar")]
    np.testing.assert_allclose(found, [0.848, 0.874, 0.903], atol=0.0005)


def test_the_pattern_pays_under_mnar_in_case_2():
    def accuracy(use_pattern):
        model = rd.DPMCPM(use_pattern=use_pattern)
        return np.mean(
            [cases.Simulation(cases.XOR, "mnar", model, r, 0)(None)[0].value for r in range(30)]
        )

    assert accuracy(True) > 0.87 and accuracy(False) < 0.82


def test_a_verdict_follows_the_figures():
    def is_reproduced(value):
        rows = pd.DataFrame(
            {"model": "dpmpm", "rule": "draw", "plan": "five-level", "value": [value]}
        )
        return published_verdicts("T", rows, "plan", TABLE_5, {"dpmpm": (-0.005, 0.005)})[
            0
        ].reproduced

    assert [is_reproduced(value) for value in (0.42, 0.435, 0.44)] == [False, True, False]


def test_studies_add_to_a_folder_and_label_their_data(planted, tmp_path):
    options = {"plans": ["five-level"], "models": ["dpmcpm", "dpmpm"], "repeats": 1}
    run(["simulations"], None, tmp_path, **options)
    finished = run(["masking", "associations", "accuracy"], planted, tmp_path, **options)
    results = rd.load_results(tmp_path)
    assert set(results["study"]) == {"simulations", "masking", "associations", "accuracy"}
    assert results.query("study == 'masking'").groupby(["mechanism", "fraction"]).ngroups == 27
    assert not any("Table 5" in subject for subject in verdicts(finished))  # it is not MovieRate
    assert all(
        (tmp_path / "tables" / f"masking-gain.{kind}").exists() for kind in ("csv", "md", "tex")
    )
    with pytest.raises(rd.InputError, match="other settings"):
        run(["accuracy"], rd.binarize(planted), tmp_path, **options | {"plans": ["raw"]})


def test_table_5_and_6_on_movierate(movierate, tmp_path):
    models, plans = ["dpmcpm", "dpmpm", "mice", "svd"], ["cutoff-4.0"]
    found = verdicts(
        run(["accuracy", "associations"], movierate, tmp_path, models=models, plans=plans)
    )
    assert [found[f"Table 5, {model}"] for model in models] == [True, True, True, False]
    assert found["Table 6, the three Star Wars pairs lead"]
