import gzip
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

CAPPED = """
import resource, sys
import numpy as np
from scipy import sparse
import recsys_dpmcpm as rd
rd.read_ratings, rd.MICE, rd.EASE, rd.plot_heatmap
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, used + 2**29))
ml_32m = rd.Ratings.from_matrix(sparse.coo_array(([1], ([0], [0])), (200_948, 84_432)))
works = [lambda path=path: rd.read_ratings(path) for path in sys.argv[1:]]
works += [ml_32m.to_matrix, lambda: rd.MICE().fit(ml_32m), lambda: rd.EASE().fit(ml_32m)]
for work in works:
    try:
        work()
    except rd.DataError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through Linux's RLIMIT_AS")
def test_refusals_need_under_half_a_gigabyte(tmp_path):
    endless_line = gzip.compress(b"1" * 2**24) * 512  # 8 GiB unpacked
    (tmp_path / "line.gz").write_bytes(endless_line)
    with zipfile.ZipFile(tmp_path / "huge.zip", "w") as archive:
        archive.writestr("ratings.csv", "1,1,1\n")
        archive.filelist[0].file_size = 5 * 2**30
    command = [sys.executable, "-c", CAPPED, tmp_path / "line.gz", tmp_path / "huge.zip"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    causes = [
        "limit of 4 MiB",
        "limit of 4 GiB",
        "dense_subset",
        "at most 500 items",
        "EASE's table",
    ]
    assert done.returncode == 0, done.stderr
    assert all(cause in line for cause, line in zip(causes, done.stdout.splitlines(), strict=True))
