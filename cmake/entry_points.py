"""Print the entry points of pyproject.toml as a setup.cfg."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
print("[options.entry_points]")
for group, entries in project["entry-points"].items():
    print(f"{group} =")
    for name, target in entries.items():
        print(f"    {name} = {target}")
