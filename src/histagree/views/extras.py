"""The libraries that only plots and reports need."""

from __future__ import annotations

import importlib


def require(purpose: str, *modules: str) -> None:
    """Import some modules of the ``plot`` extra, or say how to get them."""
    for module in modules:
        try:
            importlib.import_module(module)
        except ImportError as error:
            raise ImportError(
                f'{purpose} needs {module}. Install the plot extra: pip install "histagree[plot]"',
                name=module,
            ) from error
