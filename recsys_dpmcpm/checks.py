"""Validation of scalar arguments, and helpers that format error and warning messages."""

import importlib
import inspect
import math
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from functools import cache
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from recsys_dpmcpm.errors import DataWarning, InputError


def format_suggestion(word: object, choices: Collection[str]) -> str:
    """Return ' Did you mean ...?' if one of `choices` is close to `word`, and otherwise ""."""
    close = get_close_matches(str(word).lower(), list(choices), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name} must be one of {', '.join(choices)}; got {value!r}."
            + format_suggestion(value, choices)
        )
    return value


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool) and type(value).__name__ != "bool":  # NumPy has its own
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_count(name: str, value: Any, min_value: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < min_value:
        raise InputError(f"{name} must be a whole number of at least {min_value}; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    if check_number(name, value) <= 0:
        raise InputError(f"{name} must be above 0; got {value!r}.")
    return float(value)


def check_share(name: str, value: Any, *, allow_zero: bool = False) -> float:
    """Validate a fraction between 0 and 1, exclusive unless `allow_zero` admits 0."""
    share = check_number(name, value)
    if not 0 <= share < 1 or (share == 0 and not allow_zero):
        lower_bound = "at least 0" if allow_zero else "above 0"
        raise InputError(f"{name} must be {lower_bound} and below 1 (0.25 is 25%); got {value!r}.")
    return share


def effective_n_jobs(n_jobs: int | None) -> int:
    """Resolve `n_jobs` as scikit-learn does: None is one core, -1 is all, -2 is all but one."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a whole number, or -1 for all cores; got {n_jobs!r}.")
    if n_jobs > 0:
        return int(n_jobs)
    return max(1, _n_cores() + 1 + n_jobs)


@cache
def _n_cores() -> int:
    from joblib import cpu_count  # heeds container limits; slow to import and to call

    return int(cpu_count())


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn from the first frame outside this package, which is the line that the user can fix."""
    package, level, frame = str(Path(__file__).parent), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def format_values(values: Iterable[Any], limit: int = 8) -> str:
    """Format the first `limit` values for a message, with NumPy scalars as Python's."""
    head = [
        value.item() if hasattr(value, "item") else value for value in islice(values, limit + 1)
    ]
    text = ", ".join(map(repr, head[:limit]))
    return f"{text}, ..." if len(head) > limit else text


def format_option(name: str, value: str = "...") -> str:
    """Format an option as both Python and the command line spell it."""
    return f"{name}={value} (--{name.replace('_', '-')})"


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or raise an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the {extra} extra: pip install {module.partition('.')[0]} ({error})."
        ) from None
