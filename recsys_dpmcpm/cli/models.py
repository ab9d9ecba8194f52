"""The commands `fit`, `predict` and `impute`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from recsys_dpmcpm.cli import options as shared
from recsys_dpmcpm.cli.progress import show_long_sampling
from recsys_dpmcpm.cli.support import (
    emit,
    exit_on_interrupt,
    note,
    parse_params,
    protect_inputs,
    read_history,
)
from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import escape_formula

if TYPE_CHECKING:
    from recsys_dpmcpm.data.ratings import Ratings
    from recsys_dpmcpm.models.base import Model, SearchSpace
    from recsys_dpmcpm.models.predictor import Predictor


def _tune_model(
    model: "Model",
    space: "SearchSpace",
    ratings: "Ratings",
    n_trials: int,
    tune_for: str | None,
    split: str,
    seed: int,
) -> "Model":
    """Search `space` on a validation split, print the best parameters, and return that model."""
    from recsys_dpmcpm.benchmarking.experiment import SPLITS, make_splitter
    from recsys_dpmcpm.checks import check_choice
    from recsys_dpmcpm.evaluation import tuning
    from recsys_dpmcpm.evaluation.ranking import RankingOptions

    if not space:
        raise InputError(f"{model!r} has no parameter left to tune. Leave out --tune.")
    tuning.check_search_space(repr(model), space)
    metric = tuning.resolve_objective(model, tune_for and tuning.check_objective(tune_for))
    if tune_for not in (None, metric):
        raise InputError(f"{model!r} cannot be scored by {tune_for}. Try --tune-for {metric}.")
    check_choice("--split", split, [name for name in SPLITS if name != "given"])
    validation = make_splitter(split).validation(ratings, None)
    options = RankingOptions((), "liking", getattr(model, "like_at", None), new_items=False)
    search = tuning.SearchConfig(space, n_trials, metric)
    model, best_params = tuning.tune(model, search, ratings, validation, options, seed)
    summary = ", ".join(f"{name}={value}" for name, value in best_params.items()) or "the defaults"
    print(f"Of {n_trials} trials, the best by {metric} on a {split} split was: {summary}")
    return model


def _calibrate_model(model: "Predictor", sample: "Ratings") -> "Predictor":
    """Calibrate the model on `sample`, and print its mean prediction before and after."""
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
    from recsys_dpmcpm.evaluation.tuning import drop_fixed_params
    from recsys_dpmcpm.inference import diagnostics
    from recsys_dpmcpm.io.datasets import load_data
    from recsys_dpmcpm.io.reading.metadata import with_feature_files
    from recsys_dpmcpm.models.calibration import check_sample
    from recsys_dpmcpm.models.registry import (
        canonical_model_name,
        default_search_space,
        make_model,
        seeded_copy,
    )

    protect_inputs(out, data, *filter(None, [user_features, item_features, calibrate]))
    canonical_model_name(model)  # a misspelt name is refused before any reading
    if (tune_for or split) and not tune:
        raise InputError("--tune-for and --split need --tune, the number of trials.")
    ratings = apply_plan(load_data(data, reading, progress=True), plan)
    ratings = with_feature_files(ratings, user_features, item_features)
    model_source = getattr(context.get_parameter_source("model"), "name", "")
    if ratings.implicit and "DEFAULT" in str(model_source):
        model = "blend"
    estimator: Any = seeded_copy(
        make_model(canonical_model_name(model), parse_params(param)), seed, jobs
    )
    if not getattr(estimator, "use_features", False):
        if user_features:
            note(f"{model} does not use the users' features; --model ordinal-mf-full does.")
        if item_features and canonical_model_name(model) != "blend":
            note(f"{model} does not use the items' features; ordinal-mf-full and blend do.")
    train = ratings if bins is None else bin_ratings(ratings, bins)
    sample = None
    if calibrate is not None:
        if not estimator.predicts_ratings or bins is not None:
            raise InputError("--calibrate needs a model that predicts ratings, and no --bins.")
        sample = apply_plan(load_data(calibrate, reading), plan)
        check_sample(sample, train, estimator.has_probabilities)  # before the long wait
    with exit_on_interrupt():
        if tune:
            space = drop_fixed_params(
                default_search_space(canonical_model_name(model)), parse_params(param)
            )
            estimator = _tune_model(
                estimator, space, train, tune, tune_for, split or "holdout", seed
            )
        show_long_sampling(estimator)
        estimator.fit(train)
    if sample is not None:
        estimator = _calibrate_model(estimator, sample)
    estimator.save(out)
    size = f"{len(ratings):,} ratings"
    scale = f" ({ratings.levels[0]:g} to {ratings.levels[-1]:g})"
    if ratings.implicit:
        size, scale = f"{len(ratings.events):,} events", ""
    print(
        f"Fitted {canonical_model_name(model)} to {size} of {ratings.name}{scale}, and wrote {out}"
    )
    if hasattr(estimator, "aim_"):
        print(f"Its signals' weights, for the aim {estimator.aim_}:")
        weights = estimator.weights_.to_frame("new items")
        if train.events.has_repeats:
            weights = estimator.seen_weights_.to_frame("seen items").join(weights).iloc[:, ::-1]
        print(weights.rename_axis(None).to_string(float_format="{:.2f}".format, na_rep="-"))
    if diagnose:
        print(diagnostics.diagnose(estimator).round(3).to_string())


# Reading options that apply to the history, but not to the table of pairs, which has no ratings.
_RATING_OPTIONS = ("rating", "decimal", "missing", "order", "duplicates")


@shared.reads_files("user", "item", "timestamp", "day_first", *shared.ANY_TABLE, *_RATING_OPTIONS)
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
    from recsys_dpmcpm.models.rules import RULES, apply_rule

    check_choice("rule", rule, RULES)
    protect_inputs(out, model, pairs, *filter(None, [history]))
    pair_options = {name: value for name, value in reading.items() if name not in _RATING_OPTIONS}
    if history is None and (unused := reading.keys() - pair_options):
        raise InputError(f"The option for {min(unused)} is for the file of --history.")
    fitted = load_model(model)
    if not fitted.predicts_ratings:
        raise InputError(f"{fitted!r} ranks items but does not predict ratings. Use recommend.")
    users, items, times = read_pairs(
        pairs, ReadOptions.from_dict(pair_options), takes_times(fitted)
    )
    updates = read_history(history, fitted.ratings_, reading)
    frame = pd.DataFrame({"user": users, "item": items})
    if fitted.has_probabilities:
        proba = fitted.predict_proba(users, items, times=times, history=updates)
        frame["prediction"] = apply_rule(proba, fitted.levels_, rule, seed).round(6)
        frame[[f"p_{level:.10g}" for level in fitted.levels_]] = proba.round(8)
    else:
        frame["prediction"] = fitted.predict(users, items, rule, history=updates).round(6)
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
    from recsys_dpmcpm.data.tables.responses import read_responses
    from recsys_dpmcpm.integrations.table_imputation import impute_table
    from recsys_dpmcpm.io.reading.dispatch import open_table
    from recsys_dpmcpm.io.writing import check_table_path, write_table

    check_table_path(out)
    protect_inputs(out, table)
    options = ReadOptions.from_dict(reading | {"leave_out": leave_out or []})
    source = open_table(table, options)
    responses = read_responses(source, options)
    params = {"random_state": seed} | parse_params(param)
    imputed, n_missing = impute_table(responses, categorical or [], draws, params)
    delimiter = source.delimiter if len(source.delimiter) == 1 else ","
    write_table(imputed, out, responses.has_header, delimiter)
    texts = {cell for cell in responses.raw.to_numpy().ravel() if isinstance(cell, str)}
    if not out.name.endswith(".parquet") and any(escape_formula(text) != text for text in texts):
        warn("Cells that a spreadsheet would run as formulas were given a leading apostrophe.")
    print(f"Filled {n_missing:,} cell(s) in {len(responses.raw):,} rows, and wrote {out}")
    if not n_missing:
        warn("The table has no missing values. For a list of ratings, use fit and predict.")
