"""The `nfemu` command."""

import os
import sys

from nfemu.tuning import ONE_BLAS_THREAD, calm_the_collector

INTERRUPTED = 130


def main() -> None:
    """Run the command line."""
    os.environ.update(ONE_BLAS_THREAD | dict(os.environ))
    calm_the_collector()
    try:
        from nfemu.cli.app import run_app

        sys.exit(run_app())
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


if __name__ == "__main__":
    main()
