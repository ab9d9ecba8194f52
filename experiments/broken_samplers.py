"""Break each term of OrdinalMF in turn, in a copy, and see that a test fails."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SAMPLER, EXTRAS = "test_ordinal_mf_sampler.py", "test_ordinal_mf_extras.py"
BREAKS = [
    ("gibbs.py", "weighted *= ratings[INVERSE_SCALE, place]", "pass", SAMPLER),
    ("gibbs.py", "explained * inverse + noise", "explained + noise", SAMPLER),
    ("gibbs.py", "(1.0 - relaxation) * lanes", "1.0 * lanes", SAMPLER),
    ("gibbs.py", "lanes.sqrt(1.0 - relaxation * relaxation)", "lanes.fill(1.0)", SAMPLER),
    ("gibbs.py", "value += scratch.relaxations", "value -= scratch.relaxations", SAMPLER),
    ("gibbs.py", "relaxation if end > begin else 0.0", "relaxation", SAMPLER),
    ("gibbs.py", "a = lanes.load(gram, top * width + at)", "a = lanes.fill(0.0)", SAMPLER),
    ("gibbs.py", "mean - lanes.load(ratings, OFFSET * room + at)", "mean", SAMPLER),
    (
        "gibbs.py",
        "lanes.total(products) + summary[partner, BIAS]",
        "lanes.total(products)",
        SAMPLER,
    ),
    ("gibbs.py", "spread * draws.normals", "0.8 * spread * draws.normals", SAMPLER),
    ("gibbs.py", " + prior.pull[member, row]", "", SAMPLER),
    (
        "gibbs.py",
        "+ prior.precision[row, column]",
        "+ prior.precision[row, column] * (row == column)",
        SAMPLER,
    ),
    (
        "gibbs.py",
        "for at in range(WIDTH, width, WIDTH)",
        "for at in range(WIDTH, WIDTH, WIDTH)",
        SAMPLER,
    ),
    ("shapes.py", "math.sqrt(1 - step * step)", "1 - step", SAMPLER),
    ("shapes.py", "< candidate - current", "< 0.5 * (candidate - current)", SAMPLER),
    (
        "shapes.py",
        "range(min(at + WIDTH, len(shape)))",
        "range(at, min(at + WIDTH, len(shape)))",
        SAMPLER,
    ),
    ("shapes.py", "cut] -= centre", "cut] -= 0.5 * centre", SAMPLER),
    (
        "shapes.py",
        "    apply_shape(summary, levels, is_user, scratch.ratings)\n    return",
        "    return",
        SAMPLER,
    ),
    ("hyper.py", " + freedom * variance * np.eye(size)", " + variance * np.eye(size)", SAMPLER),
    (
        "hyper.py",
        "freedom + len(values) - np.arange(size)[::-1]",
        "np.full(size, freedom + len(values))",
        SAMPLER,
    ),
    ("hyper.py", "(projected + noise)", "projected", SAMPLER),
    ("hyper.py", "SHRINKAGE_RATE + spread / 2", "SHRINKAGE_RATE + spread", SAMPLER),
    ("hyper.py", "size * np.bincount(groups) / 2", "np.bincount(groups) / 2", SAMPLER),
    ("chain.py", "vectors.coefficients @ vectors.precision", "vectors.coefficients", SAMPLER),
    ("chain.py", "self.shape_centre + shapes.coefficients[0]", "self.shape_centre", SAMPLER),
    ("chain.py", "self.side.shapes - self.shape_centre", "self.side.shapes", SAMPLER),
    ("features.py", "    if typical:", "    if False:", EXTRAS),
    ("features.py", "np.hstack([pattern, extra])", "np.hstack([pattern, 0 * extra])", EXTRAS),
    ("features.py", "ridge_prediction(extra,", "ridge_prediction(extra[:, :0],", EXTRAS),
    ("times.py", "(-window, window)", "(-window, 0)", EXTRAS),
    ("times.py", "(variance + shrinkage * usual)", "(shrinkage * usual)", EXTRAS),
    ("times.py", " - _PRECISION * weights", "", EXTRAS),
]


def is_caught(copy: Path, file: str, right: str, wrong: str, tests: str) -> bool:
    path = copy / "recsys_dpmcpm" / "models" / "ordinal_mf" / file
    source = path.read_text()
    assert source.count(right) == 1, (file, right)
    path.write_text(source.replace(right, wrong))
    is_compiled = file in ("gibbs.py", "shapes.py")
    with tempfile.TemporaryDirectory() as fresh:
        cache = {"NUMBA_CACHE_DIR": fresh if is_compiled else str(copy / "cache")}
        command = [sys.executable, "-B", "-m", "pytest", "-xq", f"tests/models/{tests}"]
        done = subprocess.run(command, cwd=copy, env=os.environ | cache, capture_output=True)
    path.write_text(source)
    return done.returncode == 1 and b"AssertionError" in done.stdout + done.stderr


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("recsys_dpmcpm", "tests"):
            shutil.copytree(
                ROOT / name, Path(scratch, name), ignore=shutil.ignore_patterns("__pycache__")
            )
        shutil.copy(ROOT / "pyproject.toml", scratch)
        for number in map(int, sys.argv[1:]) if sys.argv[1:] else range(len(BREAKS)):
            caught = is_caught(Path(scratch), *BREAKS[number])
            print(number, "caught" if caught else "MISSED", *BREAKS[number][:3], flush=True)
