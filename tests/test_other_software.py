"""What we assume of the system and of other libraries."""

import pandas as pd
import pytest
import requests
from sklearn import exceptions

import recsys_dpmcpm as rd
from recsys_dpmcpm import errors
from recsys_dpmcpm.memory import cgroup_limits


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/\n", {"memory.max": 7}),
        ("0::/a/b\n", {"memory.max": "max", "a/memory.max": 7, "a/b/memory.max": 9}),
        ("4:cpu,memory:/a\n1:name=x:/b\n", {"memory/a/memory.limit_in_bytes": 7}),
        ("4:memory:/docker/unseen\n", {"memory/memory.limit_in_bytes": 7}),
    ],
)
def test_the_memory_limit_of_any_cgroup(tmp_path, groups, files):
    files = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(content))
    assert min(cgroup_limits(tmp_path)) == 7


def test_a_lapsed_certificate_is_named_and_never_waived(tmp_path, monkeypatch):
    asked = []

    def get(url, **options):
        asked.append(options)
        raise requests.exceptions.SSLError(
            "[SSL: CERTIFICATE_VERIFY_FAILED] certificate has expired"
        )

    monkeypatch.setattr(requests, "get", get)
    monkeypatch.setenv("RECSYS_DPMCPM_DATA", str(tmp_path))
    monkeypatch.delenv("RECSYS_DPMCPM_OFFLINE")
    with pytest.raises(
        rd.DownloadError, match=r"grouplens.org has expired.*ml-sample.*other means"
    ) as caught:
        rd.load_dataset("ml-100k")
    assert "SSL:" not in str(caught.value) and len(asked) == 1 and "verify" not in asked[0]


@pytest.mark.parametrize(
    "kind", [rd.NotFittedError, errors.NotFittedError, exceptions.NotFittedError]
)
def test_one_except_catches_any_unfitted_model(kind):
    with pytest.raises(kind):
        rd.OrdinalMF().predict(1, 1)
    with pytest.raises(kind):
        rd.DPMCPMImputer().transform(pd.DataFrame([["a"]]))
