"""`fit`, `predict` and `impute`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from recsys_dpmcpm.cli import options as shared
from recsys_dpmcpm.cli.support import (
    emit,
    note,
    parse_params,
    protect_inputs,
    quitting_at_once,
    read_history,
)
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import guard_formula

if TYPE_CHECKING:
    from recsys_dpmcpm.data.ratings import Ratings
    from recsys_dpmcpm.models.base import Model, Space
    from recsys_dpmcpm.models.predictor import Predictor


def _tuned(
    model: "Model",
    space: "Space",
    ratings: "Ratings",
    n_trials: int,
    tune_for: str | None,
    split: str,
    seed: int,
) -> "Model":
    from recsys_dpmcpm.benchmarking.experiment import SPLITS, named_split
    from recsys_dpmcpm.checks import check_choice
    from recsys_dpmcpm.evaluation import tuning
    from recsys_dpmcpm.evaluation.ranking import ListRules

    if not space:
        raise InputError(f"{model!r} has no parameter left to tune. Leave out --tune.")
    tuning.check_space(repr(model), space)
    metric = tuning.objective(model, tune_for and tuning.check_objective(tune_for))
    if tune_for not in (None, metric):
        raise InputError(f"{model!r} cannot be scored by {tune_for}. Try --tune-for {metric}.")
    check_choice("--split", split, [name for name in SPLITS if name != "given"])
    validation = named_split(split).validation(ratings, None)
    rules = ListRules((), "liking", getattr(model, "like_at", None), new_items=False)
    search = tuning.Search(space, n_trials, metric)
    model, chosen = tuning.tune(model, search, ratings, validation, rules, seed)
    winner = ", ".join(f"{name}={value}" for name, value in chosen.items()) or "the defaults"
    print(f"Of {n_trials} trials, the best by {metric} on a {split} split was: {winner}")
    return model


def _calibrated(model: "Predictor", sample: "Ratings") -> "Predictor":
    calibrated = model.calibrate(sample)
    pairs = sample.users[sample.user_codes], sample.items[sample.item_codes]
    print(
        f"The sample's {len(sample):,} ratings average {sample.values.mean():.2f}. The model "
        f"expected {model.predict(*pairs).mean():.2f}, and now expects "
        f"{calibrated.predict(*pairs).mean():.2f}."
    )
    return calibrated


@shared.reads_files()
def fit(
    context: Context,
    data: shared.Data,
    out: shared.OutFile,
    model: Annotated[
        str, Option(metavar="NAME", help="Such as dpmcpm or svd; blend for a log without ratings.")
    ] = "ordinal-mf",
    param: shared.Params = None,
    plan: Annotated[str, Option(help=shared.PLAN_HELP)] = "raw",
    bins: shared.Bins = None,
    user_features: shared.UserFeatures = None,
    item_features: shared.ItemFeatures = None,
    tune: Annotated[
        int, Option(min=0, metavar="TRIALS", help="Search for parameters, and save the winner.")
    ] = 0,
    tune_for: shared.TuneFor = None,
    split: Annotated[
        str | None,
        Option(
            help="What tuning holds out: holdout (default), per-user, latest, time or the like."
        ),
    ] = None,
    calibrate: Annotated[
        Path | None,
        Option(metavar="FILE", help="Correct the model by ratings of items shown at random."),
    ] = None,
    diagnose: Annotated[
        bool, Option("--diagnose", help="Also print R-hat and effective sample sizes.")
    ] = False,
    seed: shared.Seed = 0,
    jobs: shared.Jobs = -1,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model and save it."""
    from recsys_dpmcpm.data.discretize import apply_plan, bin_ratings
    from recsys_dpmcpm.evaluation.tuning import without_fixed
    from recsys_dpmcpm.inference import diagnostics
    from recsys_dpmcpm.io.datasets import load_data
    from recsys_dpmcpm.io.reading.listings import with_feature_files
    from recsys_dpmcpm.models.calibration import check_sample
    from recsys_dpmcpm.models.registry import make_model, model_name, prepared, usual_space

    protect_inputs(out, data, *filter(None, [user_features, item_features, calibrate]))
    model_name(model)  # a misspelt name is refused before any reading
    if (tune_for or split) and not tune:
        raise InputError("--tune-for and --split need --tune, the number of trials.")
    ratings = apply_plan(load_data(data, reading, progress=True), plan)
    ratings = with_feature_files(ratings, user_features, item_features)
    if ratings.implicit and "DEFAULT" in str(
        getattr(context.get_parameter_source("model"), "name", "")
    ):
        model = "blend"
    chosen: Any = prepared(make_model(model_name(model), parse_params(param)), seed, jobs)
    if not getattr(chosen, "use_features", False):
        if user_features:
            note(f"{model} does not use the users' features; --model ordinal-mf-full does.")
        if item_features and model_name(model) != "blend":
            note(f"{model} does not use the items' features; ordinal-mf-full and blend do.")
    fitted_to = ratings if bins is None else bin_ratings(ratings, bins)
    sample = None
    if calibrate is not None:
        if not chosen.predicts_ratings or bins is not None:
            raise InputError("--calibrate needs a model that predicts ratings, and no --bins.")
        sample = apply_plan(load_data(calibrate, reading), plan)
        check_sample(sample, fitted_to, chosen.has_probabilities)  # before the long wait
    with quitting_at_once():
        if tune:
            space = without_fixed(usual_space(model_name(model)), parse_params(param))
            chosen = _tuned(chosen, space, fitted_to, tune, tune_for, split or "holdout", seed)
        chosen.fit(fitted_to)
    if sample is not None:
        chosen = _calibrated(chosen, sample)
    chosen.save(out)
    size = f"{len(ratings):,} ratings"
    scale = f" ({ratings.levels[0]:g} to {ratings.levels[-1]:g})"
    if ratings.implicit:
        size, scale = f"{len(ratings.events):,} events", ""
    print(f"Fitted {model_name(model)} to {size} of {ratings.name}{scale}, and wrote {out}")
    if hasattr(chosen, "aim_"):
        print(f"Its signals' weights, for the aim {chosen.aim_}:")
        weights = chosen.weights_.to_frame("new items")
        if fitted_to.events.has_repeats:
            weights = chosen.seen_weights_.to_frame("seen items").join(weights).iloc[:, ::-1]
        print(weights.rename_axis(None).to_string(float_format="{:.2f}".format, na_rep="-"))
    if diagnose:
        print(diagnostics.diagnose(chosen).round(3).to_string())


_OF_RATINGS = ("rating", "decimal", "missing", "order", "duplicates")  # which pairs lack


@shared.reads_files("user", "item", "timestamp", "day_first", *shared.ANY_TABLE, *_OF_RATINGS)
def predict(
    model: shared.ModelFile,
    pairs: Annotated[Path, Argument(metavar="PAIRS", help="A table of users and items.")],
    rule: Annotated[str, Option(help="mean, mode, median or draw.")] = "mean",
    history: Annotated[
        Path | None, Option(metavar="FILE", help="What any users did since the fit.")
    ] = None,
    out: shared.MaybeOut = None,
    seed: shared.Seed = 0,
    *,
    reading: dict[str, Any],
) -> None:
    """Predict each pair's rating, with each level's probability, as CSV."""
    import pandas as pd

    from recsys_dpmcpm.checks import check_choice
    from recsys_dpmcpm.data.tables.options import ReadOptions
    from recsys_dpmcpm.io.reading.pairs import read_pairs
    from recsys_dpmcpm.models.predictor import takes_times
    from recsys_dpmcpm.models.registry import load_model
    from recsys_dpmcpm.models.rules import RULES, decide

    check_choice("rule", rule, RULES)
    protect_inputs(out, model, pairs, *filter(None, [history]))
    of_pairs = {name: value for name, value in reading.items() if name not in _OF_RATINGS}
    if history is None and (unused := reading.keys() - of_pairs):
        raise InputError(f"The option for {min(unused)} is for the file of --history.")
    fitted = load_model(model)
    if not fitted.predicts_ratings:
        raise InputError(f"{fitted!r} ranks items but does not predict ratings. Use recommend.")
    users, items, times = read_pairs(pairs, ReadOptions.of(of_pairs), takes_times(fitted))
    since = read_history(history, fitted.ratings_, reading)
    frame = pd.DataFrame({"user": users, "item": items})
    if fitted.has_probabilities:
        chances = fitted.predict_proba(users, items, times=times, history=since)
        frame["prediction"] = decide(chances, fitted.levels_, rule, seed).round(6)
        frame[[f"p_{level:.10g}" for level in fitted.levels_]] = chances.round(8)
    else:
        frame["prediction"] = fitted.predict(users, items, rule, history=since).round(6)
    emit(frame, out)


@shared.reads_files(*shared.ANY_TABLE, "missing", "not_missing", "row_ids")
def impute(
    table: Annotated[Path, Argument(metavar="TABLE", help="A table of categories.")],
    out: shared.OutFile,
    draws: Annotated[
        int | None, Option(min=1, metavar="M", help="M proper imputations, stacked and numbered.")
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Copy it unchanged, as for an id; repeatable."),
    ] = None,
    categorical: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Take its many values as categories; repeatable."),
    ] = None,
    param: shared.Params = None,
    seed: shared.Seed = 0,
    *,
    reading: dict[str, Any],
) -> None:
    """Fill each gap of a categorical table with its most probable category, or with draws."""
    from recsys_dpmcpm.checks import warn
    from recsys_dpmcpm.data.tables.options import ReadOptions
    from recsys_dpmcpm.data.tables.responses import read_categories
    from recsys_dpmcpm.integrations.table_imputation import impute_table
    from recsys_dpmcpm.io.reading.opening import open_table
    from recsys_dpmcpm.io.writing import check_table_path, write_table

    check_table_path(out)
    protect_inputs(out, table)
    options = ReadOptions.of(reading | {"leave_out": leave_out or []})
    opened = open_table(table, options)
    found = read_categories(opened, options)
    params = {"random_state": seed} | parse_params(param)
    filled, n_gaps = impute_table(found, categorical or [], draws, params)
    write_table(
        filled, out, found.has_header, opened.delimiter if len(opened.delimiter) == 1 else ","
    )
    texts = {cell for cell in found.written.to_numpy().ravel() if isinstance(cell, str)}
    if not out.name.endswith(".parquet") and any(guard_formula(text) != text for text in texts):
        warn("Cells that a spreadsheet would run as formulas were given a leading apostrophe.")
    print(f"Filled {n_gaps:,} cell(s) in {len(found.written):,} rows, and wrote {out}")
    if not n_gaps:
        warn("The table has no gaps. For a list of ratings, use fit and predict.")
