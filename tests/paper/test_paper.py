import warnings

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.paper import cases, heatmap
from recsys_dpmcpm.paper.published import TABLE_5
from recsys_dpmcpm.paper.reproduction import run_studies
from recsys_dpmcpm.paper.side_by_side import column_verdicts, side_by_side, summary
from recsys_dpmcpm.plots.report import Section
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


def scored(model, rule, values):
    return pd.DataFrame(
        {"model": model, "rule": rule, "plan": list(values), "value": values.values()}
    )


@pytest.mark.parametrize(
    ("model", "rule", "mean", "sd"),
    [
        ("dpmcpm", "mode", 0.5480, 0.003),
        ("mice", "draw", 0.4198, 0.002),
        ("svd", "mode", 0.4449, 0.005),
    ],
)
def test_one_rule_judges_every_model(model, rule, mean, sd):
    found = [
        column_verdicts("T", scored(model, rule, {"five-level": mean + n * sd}), "plan", TABLE_5)[0]
        for n in (-1.1, -0.9, 0.9, 1.1)
    ]
    assert [verdict.reproduced for verdict in found] == [False, True, True, False]
    assert f"{-1.1 * sd:+.4f} (1.1 sd) for Five levels" in found[0].detail


def test_a_table_has_the_papers_rows_and_ours_beside_each_column():
    rows = pd.concat(
        scored("dpmpm", rule, {"cutoff-4.0": value, "five-level": 0.433})
        for rule, value in (("draw", 0.7), ("mode", 0.9))
    )
    assert side_by_side(rows, "plan", TABLE_5).map(str).to_dict("list") == {
        "plan": ["Binary (cutoff 4.0)", "Five levels"],
        "DPMPM, ours": ["0.7000", "0.4330"],
        "DPMPM, paper": ["0.6805 (0.003)", "0.4321 (0.003)"],
    }
    part = Section("", verdicts=column_verdicts("Table 5", rows, "plan", TABLE_5))
    assert part.verdicts[0].detail.startswith("1 of 2 within one sd.")
    assert "Different: Table 5 (DPMPM)." in summary([part], 100)[0].paragraphs
    assert summary([Section("")], 100) == []


@pytest.mark.parametrize(
    ("explained", "agreement", "expected"),
    [(0.2, 0.95, True), (0.2, 0.5, False), (0.02, 0.95, False)],
)
def test_figure_2_needs_telling_classes_and_chains_that_agree(explained, agreement, expected):
    score = {"explained": explained, "explained_by_chance": 0.01, "chain_agreement": agreement}
    assert heatmap._verdict(pd.Series(score)).reproduced == expected


def test_every_pictured_plan_gets_profiles_and_traces(planted, tmp_path, monkeypatch):
    monkeypatch.setattr(heatmap, "long_chains", lambda ratings: {})
    monkeypatch.setattr(heatmap, "FIGURE_FORMATS", ["png"])
    with warnings.catch_warnings(action="ignore", category=rd.ConvergenceWarning):
        run(["figure-2"], planted, tmp_path, plans=["cutoff-4.0", "five-level"])
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        *("heatmap-cutoff-4.0", "class-profiles-cutoff-4.0", "traces-cutoff-4.0"),
        *("heatmap-five-level", "class-profiles", "traces"),
    }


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
    with pytest.warns(match="fits the correlations badly"):
        finished = run(["table-5", "table-6"], movierate, tmp_path, models=models, plans=plans)
    found = verdicts(finished)
    assert found["Table 5, DPMPM"] and not found["Table 5, SVD"]
    assert finished.report.sections[0].title == "What reproduced"
    assert "over SVD (the paper has +8.3)" in " ".join(finished.report.sections[0].paragraphs)
    accuracy = pd.read_csv(tmp_path / "tables" / "accuracy-as-published.csv").iloc[0]
    for model in ("DPMCPM", "MICE"):
        assert accuracy[f"{model}, ours"] == pytest.approx(accuracy[f"{model}, paper"], abs=0.012)
    pairs = pd.read_csv(tmp_path / "tables" / "associations-as-published.csv")
    assert pairs["our rank"].tolist()[:3] == [1, 2, 3]
    liked = rd.binarize(movierate).to_frame().pivot(index="user", columns="item", values="rating")
    assert pairs["observed"][0] == pytest.approx(liked[260].corr(liked[1196]), abs=1e-5)
