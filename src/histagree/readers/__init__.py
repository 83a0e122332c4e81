"""Anything that holds named objects: files of each format, folders and dicts.

Each follows the one `protocol`. `formats` tells a file's kind, `files` keeps what a call has
opened, `collections` lists what an argument holds, and `inputs` reads one histogram or a sum.
"""

from histagree.readers.files import OpenFiles
from histagree.readers.inputs import adapt, components

__all__ = ["OpenFiles", "adapt", "components"]
