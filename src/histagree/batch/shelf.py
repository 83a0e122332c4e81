"""Where pickles of version 1 seek the places of histograms in files."""

from histagree.readers.files import File, InFile

__all__ = ["File", "InFile"]
