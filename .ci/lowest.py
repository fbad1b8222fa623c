"""Prints the lowest versions that pyproject.toml promises, with those of the extras that are named."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + [each for name in sys.argv[1:] for each in extras[name]]:
    print(requirement.replace(">=", "=="))
