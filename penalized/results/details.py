"""The details of a path that take the data to compute, and that a saved path therefore stores."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices
from ..data import Features
from ..files.documents import Document, read_numbers, read_user_variables, write_user_variables
from ..files.values import decode, encode
from ..solving.preparation.values import UserVariableValues
from .degrees import Degrees
from .events import Event
from .fit import Fit
from .survival import Baseline, read_baselines, write_baselines

#: The sets of two or more nonzero coefficients that the penalty has tied together.
Ties = list[list[int]]


@dataclass(frozen=True)
class PathDetails:
    """A path's events, and its objective, tied coefficients, Variables and hazard at each knot.

    `ties_between` and `df_between` have an entry for each segment of an exact path.
    """

    events: list[Event]
    ties_between: list[Ties]
    objectives: Array
    ties: list[Ties]
    user_variables: list[UserVariableValues | None]
    baselines: list[Baseline | None]
    df: Degrees
    df_between: Degrees

    def write(self) -> Document:
        """Return these details as a part of a saved path, which `read` reads."""
        document = {
            "events": [[int(e.knot), encode(e.at), e.kind, list(e.indices)] for e in self.events],
            "objectives": encode(self.objectives.tolist()),
            "ties": self.ties,
            "ties_between": self.ties_between,
            "df": self.df.write(),
            "df_between": self.df_between.write(),
            **write_baselines(self.baselines),
        }
        if self.has_variables:
            document["variables"] = list(map(write_user_variables, self.user_variables))
        return document

    @property
    def has_variables(self) -> bool:
        """Whether the method has cvxpy Variables of its own."""
        return any(found is None or found.values for found in self.user_variables)

    @classmethod
    def read(cls, document: Document, features: Features) -> "PathDetails":
        events = [
            Event(knot, decode(at), kind, tuple(columns), tuple(map(features.name, columns)))
            for knot, at, kind, columns in document["events"]
        ]
        objectives = read_numbers(document["objectives"], len(document["knots"]))
        variables = list(
            map(read_user_variables, document.get("variables", [[]] * len(objectives)))
        )
        baselines = read_baselines(document, len(objectives))
        between = document["ties_between"]
        df = Degrees.of_document(document.get("df"), objectives.shape)
        df_between = Degrees.of_document(document.get("df_between"), (len(between),))
        return cls(
            events, between, objectives, document["ties"], variables, baselines, df, df_between
        )


def ties_of(fit: Fit) -> Ties:
    """Return the groups of two or more coefficients that are tied in a fit."""
    return [group for group in fit._ties.values() if len(group) > 1]


def labels_of(ties: Ties, beta: Array) -> Indices:
    """Return a label for each column. Tied columns share one, and larger ones come first."""
    magnitudes = np.abs(beta)
    labels = np.arange(len(beta))
    for group in ties:
        magnitudes[group] = magnitudes[group].max()
        labels[group] = group[0]
    return np.argsort(np.argsort(-magnitudes, kind="stable"))[labels]
