"""A process of the pool: pickled calls come in on standard input, and their results go out."""

import os
import pickle
import sys
import threading
import traceback
from queue import SimpleQueue


def _listen(requests: SimpleQueue[bytes]) -> None:
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:  # The parent is gone.
        os._exit(0)


def _answer(request: bytes) -> bytes:
    try:
        function, job = pickle.loads(request)
        return pickle.dumps((function(job), None))
    except Exception as error:
        error.add_note(f"In a worker: {traceback.format_exc()}")
        return pickle.dumps((None, error))


def main() -> None:
    """Answer calls until the parent's end of the pipe closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a job prints must not get among the answers.
    requests = SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    try:
        while True:
            answers.write(_answer(requests.get()))
            answers.flush()
    except BrokenPipeError:
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)  # An ordinary exit would abort, since the listener holds standard input.


if __name__ == "__main__":
    main()
