"""What was asked."""

from matchkit.spec.record import OPTIONS, Spec, why_no_linear_form

__all__ = ["OPTIONS", "Spec", "why_no_linear_form"]
