"""The `nfemu` command."""

import os
import sys

from nfemu.threads import ONE_BLAS_THREAD

INTERRUPTED = 130


def main() -> None:
    """Run the command line."""
    os.environ.update(ONE_BLAS_THREAD | dict(os.environ))
    try:
        from nfemu.cli.app import run_app

        sys.exit(run_app())
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
