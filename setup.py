"""Put the ROS package's files into the wheel. Everything else is in pyproject.toml."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

SHARED_FOLDERS = ("action", "config", "launch", "msg", "srv", "urdf")


class BuildWithShare(build_py):
    def run(self):
        super().run()
        if self.editable_mode:
            return
        share = Path(self.build_lib, "servobus", "share")
        shutil.rmtree(share, ignore_errors=True)
        for folder in filter(Path.is_dir, map(Path, SHARED_FOLDERS)):
            shutil.copytree(folder, share / folder, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy("package.xml", share)


setup(cmdclass={"build_py": BuildWithShare})
