"""`penalized verify` on a fit that R saved. The problem is the fit's own, unless a flag differs."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import api
from ..errors import InputError
from ..files.grids import read_vector
from ..files.r_fits import RFit, read_r_fit
from ..files.settings import scalar
from ..grading import GradedReport
from ..models import judged, read_fit, require_settings
from ..models.r_packages import response_kind
from ..models.stated import StatedFit, Supplied
from .job import Job
from .options import ModelOptions
from .path_files import PathLayout
from .settings import is_file

#: The settings that are needed even if the user states the method.
_NOT_OF_THE_PENALTY = (
    *("sample_weight", "offset", "standardize", "intercept"),
    *("cox_ties", "standardize_response", "delta"),
)
_FLAGS = {"sample_weight": "--sample-weight COLUMN", "offset": "--offset COLUMN"}
_SUFFIXES = ".rds", ".rdata", ".rda"
_WORDS = {"true": 1, "t": 1, "false": 0, "f": 0}


@dataclass(frozen=True)
class SavedFit:
    """The fit in an .rds file, with the user's options for the model and the texts of --setting."""

    fit: RFit
    model: ModelOptions
    settings: Sequence[str]

    @classmethod
    def among(
        cls, words: Sequence[str], model: ModelOptions, settings: Sequence[str]
    ) -> "SavedFit | None":
        """Return the fit in the .rds file among a command's words, or None if there is none."""
        if files := [word for word in words[1:] if word.lower().endswith(_SUFFIXES)]:
            return cls(read_r_fit(Path(files[-1])), model, settings)
        if settings:
            raise InputError("--setting is for a fit that R saved in an .rds file")
        return None

    @property
    def for_reading_data(self) -> ModelOptions:
        """The options, with the fit's family by default, which says how to read the response."""
        if self.model.family != ModelOptions.family:
            return self.model
        return dataclasses.replace(self.model, family=response_kind(self.fit))

    def judge(
        self, job: Job, keywords: dict[str, Any]
    ) -> tuple[PathLayout, list[Any], GradedReport]:
        """Return how the fit was read, the names of its variables, and the report."""
        stated = self._stated(job)
        given = {name: value for name, value in keywords.items() if value is not None}
        given["between"] = keywords["between"] and stated.options.get("between", False)
        report = judged(stated, given, _spelled)
        family = stated.options.get("family", "gaussian")
        data = api.read(stated.method, stated.X, stated.y, {"family": family})[1]
        features = data.features
        names: list[Any] = list(
            features.entries if features.responses else map(str, features.names)
        )
        coefs = stated.coefs.reshape(len(stated.coefs), -1)
        problem = f"{stated.method} with family={data.family.argument!r}"
        words = f"a fit by {self.fit.package}, judged as {problem}"
        return PathLayout(np.asarray(stated.knots), coefs, None, words), names, report

    def _stated(self, job: Job) -> StatedFit:
        """Return the fit's own problem, with the changes that the user's flags make."""
        model = self.model
        method, X, y = job.problem
        settings = dict(self._setting(text, job) for text in self.settings)
        settings |= {name: job.options.get(name) for name in _FLAGS}
        supplied = Supplied(X, y, settings)
        stated = read_fit(self.fit, supplied)
        changes: dict[str, Any] = {} if model.intercept else {"intercept": False}
        if model.standardize is not None:
            changes["standardize"] = model.standardize
        if (
            model.family not in (ModelOptions.family, response_kind(self.fit))
            or job.has_family_options
        ):
            changes["family"] = job.options["family"]
            supplied.missing.pop("cox_ties", None)
            stated = dataclasses.replace(stated, alternatives=())
        if model.method != ModelOptions.method or job.has_method_options:
            supplied.missing = {
                n: why for n, why in supplied.missing.items() if n in _NOT_OF_THE_PENALTY
            }
            stated = dataclasses.replace(stated, method=method, assumed={})
        for name in changes:
            supplied.missing.pop(name, None)
        require_settings(supplied, _spelled)
        refits = [
            (name, dataclasses.replace(refit, options=refit.options | changes))
            for name, refit in stated.refits
        ]
        return dataclasses.replace(stated, options=stated.options | changes, refits=refits)

    @staticmethod
    def _setting(text: str, job: Job) -> tuple[str, Any]:
        """Read NAME=VALUE, where the value is a word, a list of numbers, or a file of them."""
        name, equals, value = text.partition("=")
        if not (equals and value):
            raise InputError(f"--setting must be NAME=VALUE, not {text!r}")
        name = name.strip().replace(".", "_").replace("-", "_")
        if is_file(value):
            job.destination.check(inputs=[value])
            return name, read_vector(Path(value), job.dialect)
        values = [_WORDS.get(word.strip().lower(), scalar(word)) for word in value.split(",")]
        return name, values if len(values) > 1 else values[0]


def _spelled(name: str) -> str:
    return _FLAGS.get(name, f"--setting {name}=VALUE")
