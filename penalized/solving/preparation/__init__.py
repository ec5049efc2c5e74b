"""Prepare a method and its data for the engines: recognise its form, and choose its scaling."""

from .forms import form_of, form_on
from .suiting import suited
from .values import objective_value, penalty_value

__all__ = ["form_of", "form_on", "objective_value", "penalty_value", "suited"]
