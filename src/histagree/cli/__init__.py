"""The command. `main` runs it, and turns every way in which it can end into an exit code.

- `flags`: the command line, its help, and the values of flags from their text.
- `comparing`: what it does with histograms. `fitting`: what it does with datacards or a workspace.
- `bins`: the flags by which both choose bins.
- `outputs`: the terminal, and the files that it writes.
- `processes`: the settings of its own process, and the workers of ``--jobs`` and ``--scheduler``.

Nothing heavy is imported until the flags have been parsed, so that ``--help`` is quick.
"""

from __future__ import annotations

import os
import signal
from collections.abc import Sequence

from histagree.cli.processes import tune_own_process
from histagree.errors import InputError

TROUBLE, INTERRUPTED, TERMINATED = 2, 130, 143


class Terminated(BaseException):
    """SIGTERM, as an exception, so that workers and unfinished files are cleared away."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit code. That is 1 only if histograms differ.

    Without `arguments` it takes those of the process, and treats that process as its own.
    """
    if arguments is None:
        signal.signal(signal.SIGTERM, _terminate)
        tune_own_process()
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except Terminated:
        return _fail("terminated", TERMINATED)
    except SystemExit as stop:  # Click exits with 1 on a broken pipe, and so might a library.
        return TROUBLE if stop.code else 0
    except (InputError, ImportError, OSError) as error:
        return _fail(f"error: {error}")
    except Exception as error:  # noqa: BLE001 - Python would exit with 1, as for a difference.
        if os.environ.get("HISTAGREE_TRACEBACK"):
            import traceback

            traceback.print_exc()
        cure = " Set HISTAGREE_TRACEBACK=1 to see where."
        return _fail(f"crashed with {type(error).__name__}: {str(error).rstrip('.')}.{cure}")


def _run(arguments: Sequence[str] | None) -> int:
    import click

    from histagree.cli.flags import command

    try:
        code = command.main(
            arguments,
            prog_name="histagree",
            standalone_mode=False,
            windows_expand_args=False,  # Our * stands for names within a file, not for files.
            obj={"owns_process": arguments is None},
        )
    except click.ClickException as error:
        error.show()
        return TROUBLE
    except click.Abort:
        raise KeyboardInterrupt from None
    return int(code or 0)


def _terminate(*_: object) -> None:
    raise Terminated


def _fail(message: str, code: int = TROUBLE) -> int:
    from histagree.cli.outputs import complain

    complain(message)
    return code
