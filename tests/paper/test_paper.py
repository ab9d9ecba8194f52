import warnings

import numpy as np
import pandas as pd
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.paper import cases, heatmap
from recsys_dpmcpm.paper.published import TABLE_5
from recsys_dpmcpm.paper.reproduction import run_studies
from recsys_dpmcpm.paper.side_by_side import side_by_side
from recsys_dpmcpm.plots.report import Outcome
from recsys_dpmcpm.running.runner import Runner


def run(studies, ratings, out, **options):
    options = {"repeats": 2, "seed": 0} | options
    finished = run_studies(studies, lambda: ratings, out=out, runner=Runner(1), **options)
    assert not finished.failures
    return finished


def verdicts(finished):
    return {v.subject: v.outcome for section in finished.report.sections for v in section.verdicts}


def test_best_possible_accuracy_in_case_2():
    accuracies = [cases.best_xor_accuracy(mechanism) for mechanism in ("mcar", "mar", "mnar")]
    np.testing.assert_allclose(accuracies, [0.848, 0.874, 0.903], atol=0.0005)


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


@pytest.mark.parametrize(
    ("score", "expected"),
    [
        ({"chain_explained": 0.16, "chain_explained_by_chance": 0.01}, Outcome.MATCHES),
        ({"chain_explained": 0.02, "chain_explained_by_chance": 0.01}, Outcome.WORSE),
    ],
)
def test_figure_2_needs_one_run_to_show_classes_and_not_runs_that_agree(score, expected):
    consensus = {"explained": 0.2, "explained_by_chance": 0.01, "chain_agreement": 0.5}
    assert heatmap._figure_2_verdict(pd.Series(consensus | score)).outcome == expected


@pytest.mark.parametrize("has_classes", [True, False])
def test_figure_2_matches_only_on_data_with_classes(planted, has_classes):
    frame = planted.to_frame()
    if not has_classes:
        frame["rating"] = np.random.default_rng(0).permutation(frame["rating"])
    train, test = rd.mask(rd.Ratings.from_frame(frame), fraction=0.4, random_state=0)
    scores = heatmap._evaluate_classes(rd.DPMCPM(random_state=0), train, test, 0)
    verdict = heatmap._figure_2_verdict(pd.Series({score.metric: score.value for score in scores}))
    assert (verdict.outcome == Outcome.MATCHES) == has_classes


def test_every_pictured_plan_gets_profiles_and_traces(planted, tmp_path, monkeypatch):
    monkeypatch.setattr(heatmap, "long_chain_params", lambda ratings: {})
    monkeypatch.setattr(heatmap, "FIGURE_FORMATS", ["png"])
    with warnings.catch_warnings(action="ignore", category=rd.ConvergenceWarning):
        finished = run(["figure-2"], planted, tmp_path, plans=["cutoff-4.0", "five-level"])
    assert all("Figure 2" in picture.caption for picture in finished.report.sections[0].pictures)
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
    outcomes = verdicts(finished)
    assert outcomes["Table 5, DPMPM"] == Outcome.MATCHES
    assert outcomes["Table 5, SVD"] == Outcome.UNCHECKED and Outcome.WORSE not in outcomes.values()
    assert finished.report.sections[0].title == "What reproduced"
    assert "our SVD (the paper has +8.3 " in " ".join(finished.report.sections[0].paragraphs)
    accuracy = pd.read_csv(tmp_path / "tables" / "accuracy-as-published.csv").iloc[0]
    for model in ("DPMCPM", "MICE"):
        assert accuracy[f"{model}, ours"] == pytest.approx(accuracy[f"{model}, paper"], abs=0.012)
    pairs = pd.read_csv(tmp_path / "tables" / "associations-as-published.csv")
    assert pairs["our rank"].tolist()[:3] == [1, 2, 3]
    liked = rd.binarize(movierate).to_frame().pivot(index="user", columns="item", values="rating")
    assert pairs["observed"][0] == pytest.approx(liked[260].corr(liked[1196]), abs=1e-5)
