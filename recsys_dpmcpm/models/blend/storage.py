"""Converting Blend's signals and weights to the arrays of a model file, and back."""

import numpy as np
from scipy import sparse

from recsys_dpmcpm.arrays import Array, check_shape
from recsys_dpmcpm.data.ratings import Ratings
from recsys_dpmcpm.models.blend.signals import Signals, content_graphs
from recsys_dpmcpm.recommending.exposure import ExposureModel

WeightSets = dict[str, dict[str, float]]

_CSR_FIELDS = ("data", "indices", "indptr")
_STORED_GRAPHS = ("graph", "transitions", "followers")  # the content graph is rebuilt on loading
_ITEM_SIGNAL_PREFIX = "of_items_"
_SEEN_ITEM_SIGNAL_PREFIX = "of_seen_"


def to_arrays(signals: Signals, weight_sets: WeightSets) -> dict[str, Array]:
    """Flatten the signals and the weights to named arrays."""
    matrices = {name: graph for name, graph in signals.graphs.items() if name in _STORED_GRAPHS}
    if signals.content_vectors is not None:
        matrices["vectors"] = signals.content_vectors
    arrays = {}
    for name, matrix in matrices.items():
        for field in _CSR_FIELDS:
            arrays[f"{name}_{field}"] = getattr(matrix, field)
    for name, values in signals.item_signals.items():
        arrays[_ITEM_SIGNAL_PREFIX + name] = values
    for name, values in signals.seen_item_signals.items():
        arrays[_SEEN_ITEM_SIGNAL_PREFIX + name] = values
    for name, weights in weight_sets.items():
        arrays[f"{name}_weights"] = np.array(list(weights.values()))
        arrays[f"{name}_signals"] = np.frombuffer("\n".join(weights).encode(), np.uint8)
    return arrays | signals.exposure._asdict() | {"has_counts": np.array(signals.has_counts)}


def from_arrays(
    state: dict[str, Array], train: Ratings, is_like: Array
) -> tuple[Signals, WeightSets]:
    """Rebuild the signals and the weights from `to_arrays`, and validate their shapes."""
    exposure, graphs = read_exposure(state, train), read_graphs(state, train)
    vectors = None
    if "vectors_data" in state:
        n_terms = int(state["vectors_indices"].max()) + 1
        vectors = _read_csr(state, "vectors", train.n_items, n_terms)
    item_signals = _read_item_signals(state, _ITEM_SIGNAL_PREFIX, train.n_items)
    seen_item_signals = _read_item_signals(state, _SEEN_ITEM_SIGNAL_PREFIX, train.n_items)
    graphs |= content_graphs(train, vectors)
    has_counts = bool(state["has_counts"])
    signals = Signals(
        item_signals, exposure, graphs, is_like, seen_item_signals, vectors, has_counts
    )
    weight_sets = {name: _read_weights(state, name) for name in ("new", "cold")}
    if "seen_weights" in state:
        weight_sets["seen"] = _read_weights(state, "seen")
    return signals, weight_sets


def read_exposure(state: dict[str, Array], train: Ratings) -> ExposureModel:
    exposure = ExposureModel(*(state[name] for name in ExposureModel._fields))
    exposure.check_shapes(train)
    if {exposure.encoder.dtype, exposure.decoder.dtype} != {np.dtype(np.float32)}:
        raise ValueError("its exposure model is not float32")
    return exposure


def read_graphs(state: dict[str, Array], train: Ratings) -> dict[str, sparse.csr_array]:
    names = [name for name in _STORED_GRAPHS if f"{name}_data" in state]
    return {name: _read_csr(state, name, train.n_items, train.n_items) for name in names}


def _read_item_signals(state: dict[str, Array], prefix: str, n_items: int) -> dict[str, Array]:
    keys = [key for key in state if key.startswith(prefix)]
    signals = {key.removeprefix(prefix): state[key].astype(np.float32) for key in keys}
    for values in signals.values():
        check_shape(values, (n_items,))
    return signals


def _read_weights(state: dict[str, Array], name: str) -> dict[str, float]:
    signal_names = state[f"{name}_signals"].tobytes().decode().split("\n")
    return dict(zip(signal_names, state[f"{name}_weights"].tolist(), strict=True))


def _read_csr(state: dict[str, Array], name: str, n_rows: int, n_columns: int) -> sparse.csr_array:
    arrays = tuple(state[f"{name}_{field}"] for field in _CSR_FIELDS)
    matrix = sparse.csr_array(arrays, (n_rows, n_columns))
    matrix.check_format()  # the kernels check no bounds
    return matrix
