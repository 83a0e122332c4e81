"""``python -m histagree`` is the command."""

from histagree.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
