"""HistFactory workspaces in pyhf's JSON, as its specification describes them."""

from histagree.models.workspace.reading import read_workspace

__all__ = ["read_workspace"]
