"""The command: its `flags`, what it does with them in `running`, and how it ends, here."""

from __future__ import annotations

import os
import signal
from collections.abc import Sequence

from histagree.cli import startup
from histagree.errors import InputError

TROUBLE, INTERRUPTED, TERMINATED = 2, 130, 143


class Terminated(BaseException):
    """SIGTERM, as an exception, so that workers and unfinished files are cleared away."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code. That is 1 only if histograms differ."""
    if arguments is None:
        signal.signal(signal.SIGTERM, _terminate)
        startup.tune_process()
    try:
        import click

        from histagree.cli.flags import command

        try:
            # Click would expand a * against the folder on Windows, but ours are within files.
            code = command.main(
                arguments,
                "histagree",
                standalone_mode=False,
                windows_expand_args=False,
                obj=arguments is None,
            )
            return int(code or 0)
        except click.ClickException as error:
            error.show()
            return TROUBLE
        except click.Abort:
            raise KeyboardInterrupt from None
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except Terminated:
        return _fail("terminated", TERMINATED)
    except SystemExit as stop:  # Click exits with 1 on a broken pipe, and so might a library.
        return TROUBLE if stop.code else 0
    except (InputError, ImportError, OSError) as error:
        return _fail(f"error: {error}")
    except Exception as error:  # noqa: BLE001
        if os.environ.get("HISTAGREE_TRACEBACK"):
            import traceback

            traceback.print_exc()
        cure = " Set HISTAGREE_TRACEBACK=1 to see where."
        return _fail(f"crashed with {type(error).__name__}: {str(error).rstrip('.')}.{cure}")


def _terminate(*_: object) -> None:
    raise Terminated


def _fail(message: str, code: int = TROUBLE) -> int:
    from histagree.cli.terminal import complain

    complain(message)
    return code
