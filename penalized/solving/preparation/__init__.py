"""Prepare a method and its data for the engines: recognise its form, and choose good units."""

from ...declarations import is_selector
from .forms import form_of, form_on
from .suiting import suited
from .values import objective_value, penalty_value

__all__ = ["form_of", "form_on", "is_selector", "objective_value", "penalty_value", "suited"]
