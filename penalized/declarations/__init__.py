"""A method's declaration, built on the data, and the facts that follow from its expressions."""

from .building import Declared, declared
from .matrices import flattened, stated
from .traits import Treatment, has_level, is_built_in, traits_of, treatment

__all__ = [
    "Declared",
    "Treatment",
    "declared",
    "flattened",
    "has_level",
    "is_built_in",
    "stated",
    "traits_of",
    "treatment",
]
