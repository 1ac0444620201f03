"""Print the measured figures, with our floors and aims. Arguments name the works to run."""

import argparse
import os

from pymor.core.logger import set_log_levels

from . import files, limits, meshes, methods, searches
from .timing import head
from .works import WORKS


def main():
    groups = WORKS, meshes.WORKS, files.WORKS, methods.WORKS, searches.WORKS, limits.WORKS
    works = {work.__name__: work for group in groups for work in group}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORK", help=", ".join(works))
    names = parser.parse_args().names or works
    if unknown := set(names) - set(works):
        parser.error(f"unknown work: {', '.join(unknown)}")
    if "BALTRUNC_DATA" not in os.environ:
        parser.error("set BALTRUNC_DATA to the folder that holds models/")
    set_log_levels({"pymor": "ERROR"})
    times = "Work", "baltrunc", "Peer", "Ratio", "Floor", "Aim", "Reached"
    print(head(*times, "Both checks", "Second opinion (limit 15%)"))
    for name in names:
        for row in works[name]():
            print(row, flush=True)


if __name__ == "__main__":
    main()
