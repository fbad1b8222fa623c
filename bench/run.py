"""Times fastlogit beside its peers, checks that the answers agree, and prints time, ratio and peak memory."""

import argparse
import importlib.metadata
import json
import logging
import os
import platform
import re
import subprocess
from pathlib import Path

import at_scale
import in_memory
import many_cores
import many_fits
import paths
import random_intercepts
import scans
import shapes
from fastlogit import _native
from measure import Report

BENCHMARKS = in_memory.BENCHMARKS | many_fits.BENCHMARKS | scans.BENCHMARKS | shapes.BENCHMARKS | at_scale.BENCHMARKS
BENCHMARKS |= paths.BENCHMARKS | random_intercepts.BENCHMARKS | many_cores.BENCHMARKS
_PACKAGES = {
    "glmm",
    "gpboost",
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "glum",
    "scikit-learn",
    "fastlr",
    "statsmodels",
    "pyfixest",
    "fereg",
    "pyspark",
    "dask",
    "dask-glm",
}


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = {each.name: each.version for each in importlib.metadata.distributions() if each.name in _PACKAGES}
    r_version = re.search(r"version (\S+)", subprocess.getoutput("Rscript --version"))
    return {
        "processor": model[1] if model else platform.machine(),
        "cores": os.cpu_count(),
        "kernels": _native.available_kernels()[-1],
        "versions": {"Python": platform.python_version()}
        | dict(sorted(versions.items()))
        | ({"R": r_version[1]} if r_version else {}),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {' '.join(BENCHMARKS)}; by default, all")
    parser.add_argument("--alone", action="store_true", help="leave out the slow peers")
    parser.add_argument("--json", type=Path, help="also write the figures here, for chart.py")
    args = parser.parse_args()
    if unknown := set(args.names) - BENCHMARKS.keys():
        parser.error(f"there is no benchmark named {', '.join(unknown)}")
    logging.disable(logging.INFO)  # a peer turns it on for every library
    report = Report()
    print(machine())
    for name in args.names or BENCHMARKS:
        BENCHMARKS[name](report, not args.alone)
        if args.json:
            args.json.write_text(json.dumps({"machine": machine(), "rows": report.rows}, indent=1))


if __name__ == "__main__":
    main()
