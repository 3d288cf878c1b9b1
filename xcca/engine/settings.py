"""The dask config values that trade speed, memory and digits."""

from collections.abc import Sequence

import dask

from xcca._errors import InputError


def chosen_route() -> str:
    return _choice("xcca.route", ("auto", "tall", "wide", "large"))


def wants_single_precision() -> bool:
    return _choice("xcca.precision", ("double", "single")) == "single"


def _choice(key: str, choices: Sequence[str]) -> str:
    """The first of the choices is the default."""
    setting = dask.config.get(key, None)
    if setting is None:
        return choices[0]
    if not isinstance(setting, str) or setting not in choices:
        listed = ", ".join(map(repr, choices[:-1]))
        raise InputError(f"The dask config value {key} is {setting!r}. Use {listed} or {choices[-1]!r}.")
    return setting
