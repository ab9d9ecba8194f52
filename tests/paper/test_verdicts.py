import re

import numpy as np
import pandas as pd
import pytest

from recsys_dpmcpm.paper import simulations
from recsys_dpmcpm.paper.published import TABLE_3, TABLE_5
from recsys_dpmcpm.paper.setup import Setup
from recsys_dpmcpm.paper.verdicts import column_verdicts, majority_outcome, summary_sections
from recsys_dpmcpm.plots.report import Outcome, Report, Section, Verdict

MATCHES, BETTER, WORSE = Outcome.MATCHES, Outcome.BETTER, Outcome.WORSE


def judged(model, rule, offsets):
    """`offsets` has each plan's repeats, in the paper's standard deviations from its mean."""
    rows = [
        (model, rule, plan, TABLE_5[plan][model][0] + offset * TABLE_5[plan][model][1])
        for plan, repeats in offsets.items()
        for offset in repeats
    ]
    results = pd.DataFrame(rows, columns=["model", "rule", "plan", "value"])
    return column_verdicts("Table 5", results, "plan", TABLE_5)[0]


@pytest.mark.parametrize(("model", "rule"), [("dpmcpm", "mode"), ("mice", "draw")])
def test_one_rule_tells_better_from_worse(model, rule):
    verdicts = [
        judged(model, rule, {"five-level": [offset] * 100}) for offset in (-1.3, -1.1, 1.1, 1.3)
    ]
    assert [verdict.outcome for verdict in verdicts] == [WORSE, MATCHES, MATCHES, BETTER]
    offset = 1.3 * TABLE_5["five-level"][model][1]
    assert f"Ours is worse by {offset:.4f} for Five levels" in verdicts[0].detail
    assert "within our margin of error: Five levels" in verdicts[1].detail


def test_a_gain_does_not_hide_a_loss():
    verdict = judged("dpmcpm", "mode", {"five-level": [9], "cutoff-4.0": [-5], "cutoff-3.0": [0]})
    assert verdict.outcome == WORSE
    assert "1 of 3" in verdict.detail and "better by 0.0270" in verdict.detail


@pytest.mark.parametrize("repeats", [1, 2, 10])
def test_the_noise_of_few_repeats_is_rarely_called_a_difference(repeats):
    draws = np.random.default_rng(0).normal(size=(100, repeats))
    same, far = (
        [judged("dpmcpm", "mode", {"five-level": offsets + shift}).outcome for offsets in draws]
        for shift in (0, -6)
    )
    assert same.count(MATCHES) >= 97 and far.count(WORSE) >= 97


@pytest.mark.parametrize("offset", [-20, 0, 20])
def test_an_unknown_svd_cannot_be_checked(offset):
    verdict = judged("svd", "mode", {"five-level": [offset]})
    assert verdict.outcome == Outcome.UNCHECKED and f"{offset * 0.005:+.4f}" in verdict.detail


def test_a_smaller_error_is_better_in_table_3():
    row = {"dataset": simulations.MIXTURE, "metric": "correlation_gap", "mechanism": "mcar"}
    row |= {"model": "dpmcpm", "rule": "mean", "value": TABLE_3["mcar"]["dpmcpm"][0] / 3}
    section = simulations.make_section(pd.DataFrame([row] * 100), Setup(None, [], 100, 0))
    assert [verdict[:2] for verdict in section.verdicts] == [("Table 3, DPMCPM", BETTER)]


@pytest.mark.parametrize(
    ("successes", "runs", "expected"),
    [([70, 51], 100, MATCHES), ([70, 30], 100, WORSE), ([3, 1], 3, Outcome.UNCHECKED)],
)
def test_a_claim_about_most_runs(successes, runs, expected):
    assert majority_outcome(pd.Series(successes), pd.Series([runs, runs])) == expected


def test_the_summary_groups_the_outcomes_and_links_to_their_sections(tmp_path):
    sections = [
        Section("Accuracy", verdicts=[Verdict("A", BETTER, ""), Verdict("B", WORSE, "")]),
        Section("Classes", verdicts=[Verdict("C", BETTER, "")]),
    ]
    report = Report("", [], [*summary_sections(sections, 100), *sections], {})
    assert "(ours is better: 2; ours is worse: 1)" in report.as_text()
    assert "\n  ours is better: A; C\n  ours is worse: B\n" in report.as_text()
    report.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    headings = dict(re.findall(r'<h2 id="(.*?)">(.*?)<', page))
    links = {text: headings[anchor] for anchor, text in re.findall(r'href="#(.*?)">([ABC])<', page)}
    assert links == {"A": "Accuracy", "B": "Accuracy", "C": "Classes"}
    assert summary_sections([Section("")], 100) == []
