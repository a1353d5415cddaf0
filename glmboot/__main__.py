"""``python -m glmboot`` is the same as ``glmboot``."""

from glmboot.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
