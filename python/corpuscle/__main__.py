"""The entry point of the `corpuscle` command and of `python -m corpuscle`."""

import gc
import os
import sys
from typing import NoReturn


def main() -> NoReturn:
    """Runs the command of this process's arguments."""
    # NumPy's linear algebra is never used here, and its threads would only compete with ours.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from corpuscle.cli import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt:
        status = 130
    try:
        sys.stdout.flush()
    except OSError:
        # The reader has gone. Python would try again on its way out, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    # The collector would otherwise go through all modules several times as the process ends.
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    main()
