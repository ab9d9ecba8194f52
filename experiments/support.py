"""What the benchmark scripts share. Run one as `python -m experiments.NAME` from the root."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

from recsys_dpmcpm.files import write_text
from recsys_dpmcpm.io.catalog import DATASETS
from recsys_dpmcpm.io.download import data_folder, fetch
from recsys_dpmcpm.plots.tables import Table, to_markdown

RESULTS = Path(__file__).parent / "results"


def save_table(name: str, caption: str, frame: pd.DataFrame, timed: bool = False) -> None:
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    text = to_markdown(Table(name, f"{caption} ({machine})." if timed else f"{caption}.", frame))
    write_text(RESULTS / f"{name}.md", text)
    print(text)


def table_cells(markdown: str) -> list[list[str]]:
    """A Markdown table's header, its rule and then its rows."""
    return [line.strip("| ").split(" | ") for line in markdown.splitlines() if line.startswith("|")]


def ml_1m_path() -> Path:
    """The data folder's ml-1m-no-times/ratings.tsv.gz, or else the release."""
    bare = data_folder() / "ml-1m-no-times" / "ratings.tsv.gz"
    return bare if bare.exists() else fetch(DATASETS["ml-1m"], progress=True)


def seconds(work: Callable[[], Any]) -> float:
    began = perf_counter()
    work()
    return perf_counter() - began


def _in_turn(works: Mapping[str, Callable[[], Any]], rounds: int) -> pd.DataFrame:
    """The works take turns, so that a busy spell of the machine falls on all of them."""
    return pd.DataFrame({name: seconds(works[name]) for name in works} for _ in range(rounds))


def median_seconds(works: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    return dict(_in_turn(works, rounds).median())


def best_seconds(works: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    return dict(_in_turn(works, rounds).min())


def in_new_process(code: str, **environment: str) -> dict[str, float]:
    """Run code that fills the dictionary `found`. Adds the process's peak memory (Linux only)."""
    report = (
        "peak = [line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1]\n"
        "print(json.dumps(found | {'peak_gb': int(peak) * 1024 / 1e9}))"
    )
    program = f"import json\nfrom time import perf_counter\nfound = {{}}\n{code}\n{report}"
    output = subprocess.check_output([sys.executable, "-c", program], env=os.environ | environment)
    return dict(json.loads(output.splitlines()[-1]))
