"""Blend's signals and weights as the arrays of a model file."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.blend.signals import Signals, content_graphs, item_signals
from recsys_dpmcpm.recommending.exposure import ExposureModel
from recsys_dpmcpm.recommending.histories import Histories

WeightSets = dict[str, dict[str, float]]

_PARTS = ("data", "indices", "indptr")
_GRAPHS = ("graph", "transitions", "followers")
_SETS = ("new", "cold", "seen")
# A file of version 3 holds its weights without their names, in this order.
_EARLY_PERSONAL = (
    *("would-rate", "would-rate, of likes", "would-rate, recent"),
    *("item graph", "transitions, recent", "transitions, last"),
)


def as_arrays(signals: Signals, weights: WeightSets) -> dict[str, Array]:
    matrices = {name: graph for name, graph in signals.graphs.items() if name in _GRAPHS}
    matrices |= {} if signals.vectors is None else {"vectors": signals.vectors}
    arrays = {
        f"{name}_{part}": getattr(matrices[name], part) for name in matrices for part in _PARTS
    }
    for group in ("of_items", "of_seen"):
        arrays |= {f"{group}_{name}": each for name, each in getattr(signals, group).items()}
    for name, own in weights.items():
        arrays[f"{name}_weights"] = np.array(list(own.values()))
        arrays[f"{name}_signals"] = np.frombuffer("\n".join(own).encode(), np.uint8)
    return arrays | signals.would_rate._asdict() | {"has_counts": np.array(signals.has_counts)}


def from_arrays(
    state: dict[str, Array], train: Ratings, is_like: Array
) -> tuple[Signals, WeightSets]:
    would_rate = ExposureModel(*(state[name] for name in ExposureModel._fields))
    expect_shape(would_rate.encoder, (train.n_items, len(would_rate.decoder)))
    expect_shape(would_rate.decoder, would_rate.encoder.shape[::-1])
    expect_shape(would_rate.weights, train.levels.shape)
    if {would_rate.encoder.dtype, would_rate.decoder.dtype} != {np.dtype(np.float32)}:
        raise ValueError("its would-rate model is not float32")
    names = [name for name in _GRAPHS if f"{name}_data" in state]
    graphs = {name: _matrix(state, name, train.n_items, train.n_items) for name in names}
    if "blend" in state:
        return _early(
            state["blend"],
            Signals(
                item_signals(train, Histories.of(train), is_like)[0], would_rate, graphs, is_like
            ),
        )
    vectors = None
    if "vectors_data" in state:
        vectors = _matrix(state, "vectors", train.n_items, int(state["vectors_indices"].max()) + 1)
    of_items, of_seen = (
        {
            key.removeprefix(group): state[key].astype(np.float32)
            for key in state
            if key.startswith(group)
        }
        for group in ("of_items_", "of_seen_")
    )
    for each in (*of_items.values(), *of_seen.values()):
        expect_shape(each, (train.n_items,))
    graphs |= content_graphs(train, vectors)
    signals = Signals(
        of_items, would_rate, graphs, is_like, of_seen, vectors, bool(state["has_counts"])
    )
    weights = {
        name: dict(
            zip(
                state[f"{name}_signals"].tobytes().decode().split("\n"),
                state[f"{name}_weights"].tolist(),
                strict=True,
            )
        )
        for name in _SETS
        if name != "seen" or "seen_weights" in state
    }
    return signals, weights


def _matrix(state: dict[str, Array], name: str, n_rows: int, n_columns: int) -> sparse.csr_array:
    matrix = sparse.csr_array(
        tuple(state[f"{name}_{part}"] for part in _PARTS), (n_rows, n_columns)
    )
    matrix.check_format()  # the kernels check no bounds
    return matrix


def _early(table: Array, signals: Signals) -> tuple[Signals, WeightSets]:
    names = [name for name in _EARLY_PERSONAL if name in signals.personal] + list(signals.of_items)
    new, cold = (dict(zip(names, row.tolist(), strict=True)) for row in table)
    return signals, {"new": new, "cold": cold}
