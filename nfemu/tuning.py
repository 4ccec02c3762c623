"""How the processes that nfemu starts are set up. Importing nfemu changes none of this."""

import atexit
import gc

_ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The matrices are small, and the processes many. These count only if set before numpy loads."""
ENVIRONMENT = _ONE_BLAS_THREAD | {"PYDANTIC_DISABLE_PLUGINS": "__all__"}
"""Looking for pydantic's plug-ins slows each start, and one would slow each message."""


def calm_the_collector() -> None:
    """Spare a start and an exit the search for cycles among modules, which have none to free."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def keep_freed_memory() -> None:
    """Let a batch's arrays reuse the pages of the last, which glibc would hand back to the system.

    It keeps up to twice the largest block that was ever freed, as mallopt(3) says.
    """
    bytes(2**22)
