"""Time the product beside its baselines, and print ratios of medians.

python bench/run.py [SECTION]...      Each file time_*.py lists its SECTIONS. With none named, all are run.
"""

import os
import platform
import shutil
import sys
from importlib import import_module
from pathlib import Path

from timing import SCRATCH

if __name__ == "__main__":
    modules = [import_module(file.stem) for file in sorted(Path(__file__).parent.glob("time_*.py"))]
    sections = {work.__name__: work for module in modules for work in module.SECTIONS}
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    try:
        for name in sys.argv[1:] or sections:
            sections[name]()
    finally:
        shutil.rmtree(SCRATCH)
