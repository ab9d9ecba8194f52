"""A benchmark's protocol in one paragraph, which a user can paste into a paper."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from recsys_dpmcpm.benchmarking.model_specs import ModelSpec
from recsys_dpmcpm.benchmarking.preparation import PreparedData
from recsys_dpmcpm.checks import warn
from recsys_dpmcpm.data.discretize import CUTOFFS, apply_plan
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.data.time_splits import Given, Rolling
from recsys_dpmcpm.data.timestamps import estimate_period, format_time, is_dated, seconds_per_unit
from recsys_dpmcpm.plots.report import Section
from recsys_dpmcpm.plots.tables import format_header
from recsys_dpmcpm.recommending.likes import get_like_threshold
from recsys_dpmcpm.running.folder import data_settings
from recsys_dpmcpm.running.tasks import select_rows

_REPEAT_WARNING_THRESHOLD = 0.1  # a fraction of the held-out pairs; a heuristic

_AIM_DESCRIPTIONS = {
    "gaps": "gaps in a history",
    "next": "the next item",
    "future": "the coming period",
}


def mean_count(results: pd.DataFrame, metric: str, group: str = "") -> float:
    """Average over the splits a count that is the same for every model."""
    by_split = select_rows(results, metric=metric, group=group).groupby("repeat")["value"].first()
    return float(by_split.sum() / results["repeat"].nunique())


def warn_of_dropped_repeats(results: pd.DataFrame, data: PreparedData) -> None:
    """Warn if many test pairs, or any of a given split, were dropped as already seen."""
    if data.experiment.include_seen or not len(results):
        return
    n_repeated = mean_count(results, "repeated_pairs")
    n_pairs = mean_count(results, "held_out_pairs")
    threshold = 0 if isinstance(data.split, Given) else _REPEAT_WARNING_THRESHOLD * n_pairs
    if n_repeated > threshold:
        warn(
            f"{data.parts[0].name}: {n_repeated:,.0f} test pair(s) in a split, or "
            f"{n_repeated / n_pairs:.0%}, repeat a training pair and were dropped. So the scores "
            "are for new items only. If a list may hold what the user already has, set "
            "include_seen (--include-seen), and add the baseline personal-top."
        )


def model_remarks(results: pd.DataFrame, specs: Mapping[str, ModelSpec]) -> dict[str, list[str]]:
    """Map each remark on a model's tuning, aim or use of exposure to the labels that it covers."""
    remarks: dict[str, list[str]] = {}
    aims = dict(select_rows(results, metric="aimed")[["model", "group"]].to_numpy())
    for label, spec in specs.items():
        texts = []
        if spec.search:
            texts.append(f"tuned for {spec.search.metric}")
        if label in aims:
            texts.append(f"told the aim {aims[label]}")
        if spec.ranking_options.lengths and spec.ranking_options.rank_by == "liking":
            texts.append("lists use would-rate")
        for text in texts:
            remarks.setdefault(text, []).append(label)
    return remarks


def protocol_section(
    results: pd.DataFrame, data: PreparedData, specs: Mapping[str, ModelSpec]
) -> Section:
    """Describe the data, the split, the scoring and the tuning in one paragraph."""
    sentences = [*_describe_data(data), *_describe_split(results, data)]
    if len(select_rows(results, metric="n_users")):
        sentences += [*_describe_lists(results, data), *_describe_list_fallback(results)]
    if len(select_rows(results, metric="rmse")):
        sentences += _describe_predictions(results, data)
    sentences += _describe_models(results, data, specs)
    if not data.experiment.refits and len(specs) > 1:
        sentences.append(
            "No model was refitted under other seeds, so the intervals may be too narrow for one "
            "that draws random numbers."
        )
    return Section("Protocol", [" ".join(sentences)])


def _describe_data(data: PreparedData) -> Iterator[str]:
    experiment, ratings = data.experiment, data.parts[0]
    steps = [f"cutting its scale into {experiment.bins} equal bins"] if experiment.bins else []
    if experiment.read.get("kinds") is not None:
        kinds = ReadOptions.from_dict(experiment.read).kinds
        weights = ", ".join(f"{kind} (weight {weight:g})" for kind, weight in kinds.items())
        steps.insert(0, f"keeping the events of the kinds {weights}")
    if experiment.implicit_at is not None:
        steps.append(f"keeping the ratings of {experiment.implicit_at:g} or more as events")
    if experiment.core:
        steps.append(
            f"filtering until every user and item had {experiment.core} (the "
            f"{experiment.core}-core)"
        )
    preprocessing = f"after {' and '.join(steps)}" if steps else "with no filter"
    role = "The training data" if len(data.parts) == 2 else "The data"
    yield f"{role} was {ratings.name}, {preprocessing}: {data_settings(ratings)['size']}."
    if experiment.plan in CUTOFFS:
        yield f"A rating became 1 if it was {CUTOFFS[experiment.plan]:g} or more, and otherwise 0."
    elif experiment.plan != "raw":
        yield "Half stars were rounded up."


def _describe_split(results: pd.DataFrame, data: PreparedData) -> Iterator[str]:
    split, ratings = data.split, data.parts[0]
    unit = "ratings"
    if ratings.implicit:
        unit = "events" if split.is_by_time else "user-item pairs"
    yield f"We held out {split.describe(unit)}, with the seed {data.experiment.seed}."
    times = ratings.events.timestamps
    if split.is_by_time and times is not None and is_dated(times):
        if len(starts := select_rows(results, metric="test_from")["value"]):
            first, last = starts.min(), select_rows(results, metric="test_to")["value"].max()
            seconds = seconds_per_unit(times)
            start, end = format_time(first, seconds), format_time(last, seconds)
            yield f"Their times run from {start} to {end}."
        if n_excluded := int(np.count_nonzero(~estimate_period(times).contains(times))):
            yield f"We left out {n_excluded:,} {unit} whose time is missing or far off."
    if isinstance(split, Rolling) and split.n_repeats > 1:
        yield (
            "A score is the mean of the windows' scores, so a quiet window weighs as much as a "
            "busy one. The counts here are means too."
        )
    elif split.n_repeats > 1:
        yield f"Scores are means over the {split.n_repeats} splits, and so are the counts here."


def _describe_lists(results: pd.DataFrame, data: PreparedData) -> Iterator[str]:
    experiment, ratings = data.experiment, apply_plan(data.parts[0], data.experiment.plan)
    like_at = get_like_threshold(ratings, experiment.like_at)
    if not ratings.implicit and not data.parts[-1].implicit:
        yield f"A held-out rating of {like_at:g} or more counted as a like, and so as relevant."
    elif ratings.implicit and experiment.like_at is not None:
        yield f"A held-out pair with a count of {experiment.like_at:g} or more counted as relevant."
    else:
        yield "Every held-out pair counted as relevant."
    unit = "event" if ratings.implicit else "rating"
    items = "all items" if experiment.new_items else f"all items with a training {unit}"
    seen_rule = "including" if experiment.include_seen else "except"
    yield (
        f"Lists of {' and '.join(map(str, experiment.lengths))} were chosen from {items}, "
        f"{seen_rule} the user's own, with ties broken at random, and were scored for the "
        f"{mean_count(results, 'n_users'):,.0f} users with a relevant item."
    )
    n_new, n_likes = (mean_count(results, name) for name in ("new_items", "new_item_likes"))
    if n_new:
        roles = "both candidates and" if experiment.new_items else "neither candidates nor"
        yield (
            f"The {n_new:,.0f} test item(s) without a training {unit}, with {n_likes:,.0f} "
            f"relevant pair(s), were {roles} targets."
        )
    if ratings.implicit:
        n_repeated = mean_count(results, "repeated_pairs")
        n_pairs = mean_count(results, "held_out_pairs")
        outcome = "were kept" if experiment.include_seen else "were dropped"
        yield (
            f"Of the {n_pairs:,.0f} held-out pairs, {n_repeated:,.0f} ({n_repeated / n_pairs:.0%}) "
            f"repeated a training pair{f' and {outcome}' if n_repeated else ''}."
        )


def _format_counts_by_model(results: pd.DataFrame, metric: str) -> str:
    """Format each model's mean count, and list the models with equal counts together."""
    counts = select_rows(results, metric=metric).groupby("model", sort=False)["value"].mean()
    formatted = counts[counts > 0].map("{:,.0f}".format)
    phrases = [
        f"{count} for {', '.join(rows.index)}"
        for count, rows in formatted.groupby(formatted, sort=False)
    ]
    return "; ".join(phrases) or "none for any model"


def _describe_list_fallback(results: pd.DataFrame) -> Iterator[str]:
    yield (
        "Where a model had no list of its own for a user without a history or a like, it got the "
        "same fallback as any other: the most liked training items (users: "
        f"{_format_counts_by_model(results, 'fallback_users')})."
    )


def _describe_predictions(results: pd.DataFrame, data: PreparedData) -> Iterator[str]:
    n_test, n_cold_users, n_cold_items = (
        mean_count(results, name) for name in ("n_test", "unknown_users", "unknown_items")
    )
    yield f"Predictions were scored on all {n_test:,.0f} held-out ratings."
    if n_cold_users or n_cold_items:
        yield (
            f"Of those, {n_cold_users:,.0f} had a user and {n_cold_items:,.0f} an item without a "
            "training rating. Where a model had no prediction of its own for them, it got the "
            "item's mean, shrunk to the overall one (ratings: "
            f"{_format_counts_by_model(results, 'fallback_pairs')})."
        )
    if data.sample is not None:
        yield (
            f"Every model of ratings was calibrated by the same sample of {len(data.sample):,} "
            "ratings, which holds no test rating."
        )


def _describe_models(
    results: pd.DataFrame, data: PreparedData, specs: Mapping[str, ModelSpec]
) -> Iterator[str]:
    tuned = {label: spec.search.metric for label, spec in specs.items() if spec.search}
    for metric in dict.fromkeys(tuned.values()):
        labels = ", ".join(label for label in tuned if tuned[label] == metric)
        yield (
            f"We tuned {labels} for {format_header(metric)}, with {data.experiment.tune} trials "
            "on a validation split of the same kind inside each training part."
        )
    saved = [label for label in specs if specs[label].saved]
    if untuned := [label for label in specs if label not in (*tuned, *saved)]:
        yield f"We did not tune {', '.join(untuned)}."
    if saved:
        yield f"The answers of {', '.join(saved)} were made elsewhere, and only scored here."
    for row in select_rows(results, metric="aimed").drop_duplicates("model").itertuples():
        yield f"We told {row.model} to aim at {_AIM_DESCRIPTIONS[row.group]} (the aim {row.group})."
    if with_exposure := model_remarks(results, specs).get("lists use would-rate"):
        yield (
            f"The lists of {', '.join(with_exposure)} multiply the chance of a like by "
            "would-rate, a separate model of which items a user would rate at all (exposure)."
        )
