"""What histagree raises and warns with."""


class InputError(ValueError):
    """The input can't be tested. The message names the cause and the cure."""


class BinningError(InputError):
    """Two histograms have different axes."""


class AxisUsageError(BinningError):
    """The axes don't fit by a mistake of usage, which says nothing about agreement."""


class EmptyError(InputError):
    """A histogram has nothing in the bins to be tested."""


class HistagreeWarning(UserWarning):
    """A result was given, but there is a reason to doubt it."""
