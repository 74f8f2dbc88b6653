"""Make the environment, and fit an embedded example."""

import sys

import environment

if __name__ == "__main__":
    environment.prepare()
    sys.exit(environment.run("srgm_fast", "fit", "example:ntds"))
