"""The real logs that Blend is checked on, from the data folder. experiments/README.md lists
them."""

import gzip
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import recsys_dpmcpm as rd
from recsys_dpmcpm.io.download import data_folder


def _read(place: str, **options: object) -> rd.Ratings:
    with warnings.catch_warnings(action="ignore"):  # of guests, returns and repeats
        return replace(rd.read_ratings(data_folder() / place, **options), name=place.split("/")[0])


def _log(events: pd.DataFrame, name: str) -> rd.Ratings:
    with warnings.catch_warnings(action="ignore"):
        return replace(rd.Ratings.from_frame(events, implicit=True), name=name)


def _lines(place: str) -> list[str]:
    return gzip.decompress((data_folder() / place).read_bytes()).decode().splitlines()


def online_retail() -> rd.Ratings:
    columns = {"user": "CustomerID", "item": "StockCode", "rating": "Quantity"}
    columns |= {"timestamp": "InvoiceDate", "title": "Description"}
    return _read("online-retail/online-retail.csv.gz", implicit=True, **columns)


def tafeng() -> rd.Ratings:
    return _read("tafeng/baskets.csv.gz", timestamp="basket", implicit=True)


def beauty() -> rd.Ratings:
    return _read("amazon-beauty")


def ml_1m_ordered() -> rd.Ratings:
    return _read("ml-1m-ordered/ml-1m.txt.gz", layout="lists")


def lastfm() -> rd.Ratings:
    return _read("lastfm-2k")


def gowalla() -> tuple[rd.Ratings, rd.Ratings]:
    """A line's items are in no order of time, so the places that a reader gives them are
    dropped."""
    train, test = (_read(f"gowalla/{part}.txt.gz", layout="lists") for part in ("train", "test"))
    return replace(train, timestamps=None), replace(test, timestamps=None)


def _clicks(sessions: list[str], first_user: int = 0) -> pd.DataFrame:
    """The sessions are in the order of time, so a click's time is its place in the file."""
    items = [line.split() for line in sessions]
    users = first_user + np.repeat(np.arange(len(items)), list(map(len, items)))
    clicks = {"user": users, "item": np.concatenate(items).astype(int)}
    return pd.DataFrame(clicks).assign(timestamp=np.arange(len(users)))


def diginetica() -> tuple[rd.Ratings, rd.Ratings, rd.Ratings]:
    """The training sessions, the starts of later ones, and the next click of each start."""
    train = _clicks(_lines("diginetica/train-sessions.txt.gz"))
    starts, targets = zip(
        *(line.split("\t") for line in _lines("diginetica/test-cases.tsv.gz")), strict=True
    )
    history, test = (_clicks(list(part), len(train)) for part in (starts, targets))
    history["timestamp"] += len(train)
    test["timestamp"] += len(train) + len(history)
    return _log(train, "diginetica"), _log(history, "diginetica"), _log(test, "diginetica")
