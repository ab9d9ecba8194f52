"""The commands `data list`, `data get`, `data info` and `data subset`."""

from typing import Annotated, Any

import typer

from recsys_dpmcpm.cli.options import Data, ItemShare, OutFile, UserShare, reads_files
from recsys_dpmcpm.cli.support import capture_reader_log, note, protect_inputs

app = typer.Typer(help="List, fetch, describe and cut down data.", no_args_is_help=True)


@app.command("list")
def list_datasets() -> None:
    """The data sets known by name."""
    from recsys_dpmcpm.io.catalog import DATASETS
    from recsys_dpmcpm.io.datasets import is_available
    from recsys_dpmcpm.io.download import data_folder

    for name, dataset in DATASETS.items():
        print(f"{name:16} {'ready' if is_available(name) else 'to get':7} {dataset.summary}")
    note(f"The data folder is {data_folder()} (RECSYS_DPMCPM_DATA).")


@app.command()
def get(name: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """Download and verify a data set, and show its terms."""
    from recsys_dpmcpm.checks import check_choice
    from recsys_dpmcpm.io.catalog import DATASETS
    from recsys_dpmcpm.io.datasets import load_dataset
    from recsys_dpmcpm.io.download import fetch

    dataset = DATASETS[check_choice("The data set", name, DATASETS)]
    print(fetch(dataset, progress=True) if dataset.url else load_dataset(name))
    print(f"Terms: {dataset.terms}")


@app.command()
@reads_files()
def info(data: Data, *, reading: dict[str, Any]) -> None:
    """Count the ratings, users, items and levels, and say how the file was read."""
    import numpy as np

    from recsys_dpmcpm.checks import format_values
    from recsys_dpmcpm.data.timestamps import describe_times
    from recsys_dpmcpm.io.catalog import DATASETS
    from recsys_dpmcpm.io.datasets import load_data

    log_records: list[Any] = []
    with capture_reader_log(log_records.append):
        ratings = load_data(data, reading, progress=True)
    events = ratings.events
    print(f"name     {ratings.name}")
    density = len(ratings) / (ratings.n_users * ratings.n_items)
    unit = "pairs" if ratings.implicit else "ratings"
    print(f"{unit:8} {len(ratings):,} ({density:.2%} of the matrix)")
    if ratings.implicit:
        print("kind     a log without ratings; the figures below are of its counts")
        print(f"events   {len(events):,}")
    if events.timestamps is not None and not np.isnan(events.timestamps).all():
        print(f"times    {describe_times(events.timestamps)}")
    print(f"users    {ratings.n_users:,}: {format_values(ratings.users, 5)}")
    print(f"items    {ratings.n_items:,}: {format_values(ratings.items, 5)}")
    print(f"titles   {len(ratings.titles):,}")
    print(f"mean     {ratings.values.mean():.4f}")
    print(f"levels   {len(ratings.levels):,}, from {ratings.levels[0]:g} to {ratings.levels[-1]:g}")
    if len(ratings.levels) <= 21:
        counts = np.bincount(ratings.level_codes, minlength=len(ratings.levels))
        for level, count in zip(ratings.levels, counts, strict=True):
            print(f"  {level:>5g}  {count:,}")
    if data in DATASETS:
        print(f"terms    {DATASETS[data].terms}")
    elif log_records:
        print("read as")
        for topic, outcome in log_records[-1].decisions.decided.items():
            print(f"  {topic}: {outcome}")


@app.command()
@reads_files()
def subset(
    data: Data,
    out: OutFile,
    item_share: ItemShare = 0.25,
    user_share: UserShare = 0.95,
    *,
    reading: dict[str, Any],
) -> None:
    """Write the paper's dense subset as CSV, TSV, gzip or Parquet."""
    from recsys_dpmcpm.data.subset import dense_subset
    from recsys_dpmcpm.io.datasets import load_data
    from recsys_dpmcpm.io.writing import check_table_path, write_ratings

    check_table_path(out)
    protect_inputs(out, data)
    dense = dense_subset(load_data(data, reading, progress=True), item_share, user_share)
    write_ratings(dense, out)
    size = f"{len(dense):,} ratings, {dense.n_users:,} users x {dense.n_items:,} items"
    print(f"Wrote {size} of {dense.name} to {out}")
