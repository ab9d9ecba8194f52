import numpy as np
import pytest

import recsys_dpmcpm as rd
from recsys_dpmcpm.data.timestamps import describe_times, estimate_period, warn_of_outlier_times

DAY, START = 86_400, 1_704_067_200  # the first moment of 2024
TIMES = START + DAY * (np.arange(3000.0) % 100)
WRONG = {"zero": 0, "2099": 4_070_908_800, "milliseconds": 1000 * START, "missing": np.nan}


@pytest.mark.parametrize("n", [50, 3000])
@pytest.mark.parametrize("wrong", WRONG)
def test_one_wrong_date_moves_nothing_and_is_named(wrong, n):
    times = np.append(TIMES[:n], WRONG[wrong])
    assert (
        estimate_period(times) == estimate_period(TIMES[:n]) == (START, TIMES[n - 1], TIMES[n - 1])
    )
    assert estimate_period(times).ages(times)[-2:].tolist() == [0, 1]
    with pytest.warns(rd.DataWarning, match="2024-01-01 to 2024-.*1 (outlier|missing)"):
        warn_of_outlier_times(times, "log")


def test_a_date_that_is_only_a_little_late_is_believed_but_is_not_the_present():
    times = np.append(TIMES, START + 120 * DAY)
    assert estimate_period(times) == (START, TIMES.max(), times[-1])
    warn_of_outlier_times(times, "log")  # a warning would be an error


def test_a_long_thin_beginning_holds_no_outliers():
    times = START - DAY * np.random.default_rng(0).exponential(300, 20_000)
    assert estimate_period(times) == (times.min(), times.max(), times.max())


def test_the_range_in_words():
    assert describe_times(TIMES) == describe_times(TIMES * 1000) == "2024-01-01 to 2024-04-09"
    assert describe_times(np.arange(1, 9)) == "1 to 8"
    assert describe_times(np.append(TIMES, 0)).endswith("1 outlier time(s), such as 1970-01-01")
