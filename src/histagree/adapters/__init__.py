"""Every kind of input becomes a `Binned` here, and results go back onto `hist` objects."""

from histagree.adapters.inputs import adapt, components, members

__all__ = ["adapt", "components", "members"]
