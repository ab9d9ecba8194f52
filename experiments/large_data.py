"""Reading and fitting 2 and 20 million synthetic ratings of ml-20m's shape. Linux only."""

import sys
import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from experiments.large_log import large_log
from experiments.support import in_new_process, save_table

SIZES = {"2 million": 0.1, "20 million": 1.0}
READERS = {
    "pandas.read_csv": ("import pandas", "pandas.read_csv(PATH)"),
    "read_ratings and dense_subset": (
        "from recsys_dpmcpm import dense_subset, read_ratings",
        "dense_subset(read_ratings(PATH))",
    ),
}
# The chains' own methods are timed from outside, so the fit is the default one.
FIT = """
import numpy as np
import recsys_dpmcpm as rd
from recsys_dpmcpm.models.{package}.chain import Chain
rd.{model}().fit(rd.Ratings.from_matrix(np.eye(3)))
ratings, spent, step = rd.read_ratings(PATH), [], Chain.{method}
def timed(*arguments):
    began, result = perf_counter(), step(*arguments)
    spent.append(perf_counter() - began)
    return result
Chain.{method} = timed
began = perf_counter()
model = rd.{model}(random_state=0).fit(ratings)
found["fit"] = perf_counter() - began
found["sweep"] = sum(spent) / model.trace_["log_likelihood"].size
found["classes"] = getattr(model, "n_classes_", float("nan"))
assert np.isfinite(model.predict(ratings.users[:1000], ratings.items[:1000])).all()
"""
MODELS = {"DPMCPM": ("dpmcpm", "advance"), "OrdinalMF": ("ordinal_mf", "sweep")}


def write_log(path: Path, share: float) -> None:
    frame = (
        large_log(share).to_frame().set_axis(["userId", "movieId", "rating", "timestamp"], axis=1)
    )
    frame["rating"] = frame["rating"].astype("category").cat.rename_categories("{:.1f}".format)
    options = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
    pyarrow.csv.write_csv(pa.Table.from_pandas(frame), path, options)


def reading(files: dict[str, Path]) -> None:
    rows = []
    for size, path in files.items():
        for _ in range(7):
            for name, (setup, work) in READERS.items():
                timed = f"began = perf_counter()\n{work}\nfound['seconds'] = perf_counter() - began"
                found = in_new_process(f"PATH = {str(path)!r}\n{setup}\n{timed}")
                rows.append({"rows": size, "reader": name, **found})
    table = pd.DataFrame(rows).groupby(["rows", "reader"], sort=False).median()
    table["ratio"] = table["seconds"] / table.groupby("rows")["seconds"].transform("first")
    table = table.round(2)
    save_table(
        "large-reading",
        "A synthetic ratings.csv; medians of seven runs in turn",
        table.reset_index(),
        timed=True,
    )


def fitting(files: dict[str, Path]) -> None:
    rows = []
    for model, (package, method) in MODELS.items():
        for size, path in files.items():
            code = FIT.format(model=model, package=package, method=method)
            rows.append(
                {"model": model, "ratings": size, **in_new_process(f"PATH = {str(path)!r}{code}")}
            )
    table = pd.DataFrame(rows)
    table["sweep_ratio"] = table["sweep"] / table.groupby("model")["sweep"].transform("first")
    table = table.round({"fit": 1, "sweep": 4, "peak_gb": 2, "sweep_ratio": 1})
    save_table(
        "large-fitting",
        "Default fits to synthetic ratings; seconds, and one chain's sweep",
        table,
        timed=True,
    )


def main() -> None:
    """Arguments: a folder in which to keep the generated files, then --reading to fit nothing."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        files = {size: folder / f"log-{share}.csv" for size, share in SIZES.items()}
        for size, path in files.items():
            if not path.exists():
                write_log(path, SIZES[size])
        reading(files)
        if "--reading" not in sys.argv:
            fitting(files)


if __name__ == "__main__":
    main()
