"""Where pickles of version 1 seek the places of histograms in files."""

from histagree.io.files import File, InFile

__all__ = ["File", "InFile"]
