"""A method's declaration on data, and every shortcut that is derived from it or checked by it."""

from .building import Declared, declared
from .hooks import form_of, form_on, is_selector
from .matrices import flattened, stated
from .suiting import suited
from .traits import Treatment, has_level, is_built_in, traits_of, treatment
from .values import objective_value, penalty_value

__all__ = [
    "Declared",
    "Treatment",
    "declared",
    "flattened",
    "form_of",
    "form_on",
    "has_level",
    "is_built_in",
    "is_selector",
    "objective_value",
    "penalty_value",
    "stated",
    "suited",
    "traits_of",
    "treatment",
]
