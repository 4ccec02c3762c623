"""Check that the `nfemu demo` beside this Python serves each file of a folder, and runs rounds."""

import json
import subprocess
import sys
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

TIMEOUT_S = 120


def check(address: str, folder: Path) -> None:
    """Exit with the reason if the page at `address` is not whole."""

    def get(path: str) -> bytes:
        with build_opener(ProxyHandler({})).open(address + path, timeout=TIMEOUT_S) as answer:
            return answer.read()

    files = sorted(folder.iterdir())
    for file in files:
        if get(file.name) != file.read_bytes():
            sys.exit(f"error: the page's {file.name} is not the one in {folder}")
    end = time.monotonic() + TIMEOUT_S
    while not any(
        ue["estimate"] for ue in (json.loads(get("state"))["network"] or {}).get("ues", [])
    ):
        if time.monotonic() > end:
            sys.exit("error: the page shows no round")
        time.sleep(0.1)
    print(f"The page's {len(files)} files are served, and it shows rounds.")


command = [Path(sys.executable).with_name("nfemu"), "demo", "--no-browser"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
    try:
        check(demo.stdout.readline().strip(), Path(sys.argv[1]))
    finally:
        demo.terminate()
sys.exit(demo.returncode)
