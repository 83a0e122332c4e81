"""ROOT's histograms, as `Binned`.

uproot's `models`, `pyroot` and the reader of files each fill a `Stored` record, and `convert`
alone says what that means. Importing this imports neither uproot nor ROOT.
"""

from histagree.adapters.root.classes import kind_of
from histagree.adapters.root.objects import class_of, from_object, matrix_from_object, members

__all__ = ["class_of", "from_object", "kind_of", "matrix_from_object", "members"]
