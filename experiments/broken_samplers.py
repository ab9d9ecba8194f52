"""Mutation test: break each term of OrdinalMF in turn, in a copy, and check that a test fails."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SAMPLER, EXTRAS = "test_ordinal_mf_sampler.py", "test_ordinal_mf_extras.py"
# (file, original text, mutated text, tests)
MUTATIONS = [
    ("gibbs.py", "weighted *= ratings[INVERSE_SCALE, index]", "pass", SAMPLER),
    ("gibbs.py", "linear_term * inverse_scale + noise", "linear_term + noise", SAMPLER),
    ("gibbs.py", "(1.0 - relaxation) * lanes", "1.0 * lanes", SAMPLER),
    ("gibbs.py", "lanes.sqrt(1.0 - relaxation * relaxation)", "lanes.fill(1.0)", SAMPLER),
    ("gibbs.py", "value += scratch.relaxations", "value -= scratch.relaxations", SAMPLER),
    ("gibbs.py", "relaxation if end > begin else 0.0", "relaxation", SAMPLER),
    (
        "gibbs.py",
        "a = lanes.load(gram, first_row * width + offset)",
        "a = lanes.fill(0.0)",
        SAMPLER,
    ),
    ("gibbs.py", "mean - lanes.load(ratings, OTHER_BIAS * stride + offset)", "mean", SAMPLER),
    ("gibbs.py", "(products) + lookup[other_index, BIAS]", "(products)", SAMPLER),
    ("gibbs.py", "noise_scale * variates.normals", "0.8 * noise_scale * variates.normals", SAMPLER),
    ("gibbs.py", " + prior.precision_mean[entity, row]", "", SAMPLER),
    (
        "gibbs.py",
        "+ prior.precision[row, column]",
        "+ prior.precision[row, column] * (row == column)",
        SAMPLER,
    ),
    (
        "gibbs.py",
        "for offset in range(WIDTH, width, WIDTH)",
        "for offset in range(WIDTH, WIDTH, WIDTH)",
        SAMPLER,
    ),
    ("metropolis.py", "math.sqrt(1 - step_size * step_size)", "1 - step_size", SAMPLER),
    ("metropolis.py", "< log_acceptance_ratio", "< 0.5 * log_acceptance_ratio", SAMPLER),
    (
        "metropolis.py",
        "range(min(offset + WIDTH, len(params)))",
        "range(offset, min(offset + WIDTH, len(params)))",
        SAMPLER,
    ),
    ("metropolis.py", "cut] -= weighted_mean", "cut] -= 0.5 * weighted_mean", SAMPLER),
    (
        "metropolis.py",
        "    _apply_link(lookup, levels, is_user, scratch.ratings)\n    return",
        "    return",
        SAMPLER,
    ),
    (
        "hyperparameters.py",
        " + dof * variance * np.eye(size)",
        " + variance * np.eye(size)",
        SAMPLER,
    ),
    (
        "hyperparameters.py",
        "dof + len(values) - np.arange(size)[::-1]",
        "np.full(size, dof + len(values))",
        SAMPLER,
    ),
    ("hyperparameters.py", "(projected + noise)", "projected", SAMPLER),
    (
        "hyperparameters.py",
        "SHRINKAGE_RATE + sum_squares / 2",
        "SHRINKAGE_RATE + sum_squares",
        SAMPLER,
    ),
    ("hyperparameters.py", "size * np.bincount(groups) / 2", "np.bincount(groups) / 2", SAMPLER),
    (
        "chain.py",
        "vector_prior.coefficients @ vector_prior.precision",
        "vector_prior.coefficients",
        SAMPLER,
    ),
    ("chain.py", "self.link_centre + link_prior.coefficients[0]", "self.link_centre", SAMPLER),
    ("chain.py", "self.side.link_params - self.link_centre", "self.side.link_params", SAMPLER),
    ("features.py", "    if impute_cold_start:", "    if False:", EXTRAS),
    ("features.py", "np.hstack([pattern, encoded])", "np.hstack([pattern, 0 * encoded])", EXTRAS),
    ("features.py", "ridge_fit_predict(encoded,", "ridge_fit_predict(encoded[:, :0],", EXTRAS),
    ("times.py", "(-window, window)", "(-window, 0)", EXTRAS),
    ("times.py", "(variance + shrinkage * mean_variance)", "(shrinkage * mean_variance)", EXTRAS),
    ("times.py", " - _PRIOR_PRECISION * weights", "", EXTRAS),
]


def is_caught(copy: Path, file: str, original: str, mutated: str, tests: str) -> bool:
    """Return whether `tests` fail an assertion once `original` is replaced by `mutated`."""
    path = copy / "recsys_dpmcpm" / "models" / "ordinal_mf" / file
    source = path.read_text()
    assert source.count(original) == 1, (file, original)
    path.write_text(source.replace(original, mutated))
    is_compiled = file in ("gibbs.py", "metropolis.py")
    with tempfile.TemporaryDirectory() as empty_cache:
        cache = {"NUMBA_CACHE_DIR": empty_cache if is_compiled else str(copy / "cache")}
        command = [sys.executable, "-B", "-m", "pytest", "-xq", f"tests/models/{tests}"]
        process = subprocess.run(command, cwd=copy, env=os.environ | cache, capture_output=True)
    path.write_text(source)
    return process.returncode == 1 and b"AssertionError" in process.stdout + process.stderr


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("recsys_dpmcpm", "tests"):
            shutil.copytree(
                ROOT / name, Path(scratch, name), ignore=shutil.ignore_patterns("__pycache__")
            )
        shutil.copy(ROOT / "pyproject.toml", scratch)
        for index in map(int, sys.argv[1:]) if sys.argv[1:] else range(len(MUTATIONS)):
            caught = is_caught(Path(scratch), *MUTATIONS[index])
            print(index, "caught" if caught else "MISSED", *MUTATIONS[index][:3], flush=True)
