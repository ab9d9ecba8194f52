"""Blend's signals and weights as the arrays of a model file."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, expect_shape
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.blend.signals import Signals, content_graphs
from recsys_dpmcpm.recommending.exposure import ExposureModel

WeightSets = dict[str, dict[str, float]]

_PARTS = ("data", "indices", "indptr")
_GRAPHS = ("graph", "transitions", "followers")
_SETS = ("new", "cold", "seen")


def to_arrays(signals: Signals, weights: WeightSets) -> dict[str, Array]:
    matrices = {name: graph for name, graph in signals.graphs.items() if name in _GRAPHS}
    matrices |= {} if signals.content_vectors is None else {"vectors": signals.content_vectors}
    arrays = {
        f"{name}_{part}": getattr(matrices[name], part) for name in matrices for part in _PARTS
    }
    arrays |= {f"of_items_{name}": values for name, values in signals.item_signals.items()}
    arrays |= {f"of_seen_{name}": values for name, values in signals.seen_item_signals.items()}
    for name, own in weights.items():
        arrays[f"{name}_weights"] = np.array(list(own.values()))
        arrays[f"{name}_signals"] = np.frombuffer("\n".join(own).encode(), np.uint8)
    return arrays | signals.exposure._asdict() | {"has_counts": np.array(signals.has_counts)}


def from_arrays(
    state: dict[str, Array], train: Ratings, is_like: Array
) -> tuple[Signals, WeightSets]:
    would_rate, graphs = read_exposure(state, train), read_graphs(state, train)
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


def read_exposure(state: dict[str, Array], train: Ratings) -> ExposureModel:
    exposure = ExposureModel(*(state[name] for name in ExposureModel._fields))
    exposure.check_shapes(train)
    if {exposure.encoder.dtype, exposure.decoder.dtype} != {np.dtype(np.float32)}:
        raise ValueError("its exposure model is not float32")
    return exposure


def read_graphs(state: dict[str, Array], train: Ratings) -> dict[str, sparse.csr_array]:
    names = [name for name in _GRAPHS if f"{name}_data" in state]
    return {name: _matrix(state, name, train.n_items, train.n_items) for name in names}


def _matrix(state: dict[str, Array], name: str, n_rows: int, n_columns: int) -> sparse.csr_array:
    matrix = sparse.csr_array(
        tuple(state[f"{name}_{part}"] for part in _PARTS), (n_rows, n_columns)
    )
    matrix.check_format()  # the kernels check no bounds
    return matrix
