"""Where pickles of version 1 seek the loader of a result from a batch."""

from histagree.batch.pair import PairLoader as Reread

__all__ = ["Reread"]
