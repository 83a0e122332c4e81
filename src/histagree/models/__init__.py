"""Statistical models of many regions: read from datacards or workspaces, or made of histograms."""

from histagree.models.datacard import read_datacard
from histagree.models.model import Model
from histagree.models.workspace import read_workspace

__all__ = ["Model", "read_datacard", "read_workspace"]
