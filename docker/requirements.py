"""Print what building and running nfemu requires, as a requirements file.

Usage: requirements.py PYPROJECT [--build]
"""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
building = project["build-system"]["requires"] if "--build" in sys.argv[2:] else []
print(*project["project"]["dependencies"], *building, sep="\n")
