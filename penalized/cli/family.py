"""The option --family, and the options that come with a family: its settings and Cox's columns."""

from collections.abc import Mapping

from penalized_problems.core.losses import FAMILIES, Cox, Family

from ..errors import InputError
from ..files.settings import scalar
from .methods import is_required, own_options
from .user_code import names_python_file, user_family

#: The flags that name columns for Cox's model, and the column that each names by default.
_SURVIVAL = {"--event": "event", "--start": None, "--stratum": None}


class FamilyRequest:
    """The class of family that --family names, and the `flags` that it accepts."""

    def __init__(self, name: str) -> None:
        self.kind, self._preset = (
            user_family(name) if names_python_file(name) else (_kind(name), {})
        )
        self._settings = own_options(self.kind)
        self._columns = _SURVIVAL if issubclass(self.kind, Cox) else {}
        self.flags = [*self._settings, *self._columns]

    def build(self, given: Mapping[str, str]) -> str | Family:
        """Return the family with the settings that were given, by flag, as text."""
        settings = dict(self._preset)
        for flag, field in self._settings.items():
            if flag in given:
                settings[field.name] = scalar(given[flag])
            elif is_required(field) and field.name not in settings:
                raise InputError(f"--family {_spelled(self.kind.name)} needs {flag}")
        if self.kind is Cox and not settings:
            return Cox.name  # The library can then tell that no rule for ties was chosen.
        return self.kind(**settings).argument

    def roles(self, given: Mapping[str, str]) -> dict[str, str | None]:
        """Return the names of the further columns that are part of the response."""
        return {flag[2:]: given.get(flag, default) for flag, default in self._columns.items()}


def owner(flag: str) -> str | None:
    """Return the name of the family that has this option, or None."""
    for name, kind in FAMILIES.items():
        if flag in own_options(kind) or (kind is Cox and flag in _SURVIVAL):
            return _spelled(name)
    return None


def _spelled(name: str) -> str:
    return name.replace("_", "-")


def _kind(name: str) -> type[Family]:
    if (kind := FAMILIES.get(name.lower().replace("-", "_"))) is None:
        names = ", ".join(map(_spelled, sorted(FAMILIES)))
        raise InputError(f"--family must be one of {names}, or a FILE.py, not {name!r}")
    return kind
