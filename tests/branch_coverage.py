"""The share of each package's branches that the tests reached. `make coverage` runs this.

It reads the JSON report of coverage.py from its standard input.
"""

import json
import sys
from collections import Counter
from pathlib import PurePath

LEAST = 0.9


def main():
    reached = Counter()
    branches = Counter()
    for path, measured in json.load(sys.stdin)["files"].items():
        if path.endswith("_compat.py"):  # One version of PyMC takes only its own branches.
            continue
        folders = PurePath(path).parent.parts
        package = "/".join(folders[:2])
        reached[package] += measured["summary"]["covered_branches"]
        branches[package] += measured["summary"]["num_branches"]
    shares = {package: reached[package] / n for package, n in sorted(branches.items())}
    for package, share in shares.items():
        print(f"{package:26}{share:7.1%} of {branches[package]:,} branches")
    if low := [package for package, share in shares.items() if share < LEAST]:
        sys.exit(f"Below {LEAST:.0%}: {', '.join(low)}. `coverage report -m` lists what is missed.")


if __name__ == "__main__":
    main()
