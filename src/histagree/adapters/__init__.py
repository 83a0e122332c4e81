"""Every kind of object becomes a `Binned` here, and results go back onto `hist` objects."""

from histagree.adapters.inputs import convert, members

__all__ = ["convert", "members"]
