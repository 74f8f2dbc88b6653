"""Make the environment, and run the tests and each benchmark once, untimed. Arguments go to pytest."""

import sys

import environment

if __name__ == "__main__":
    environment.prepare("dev")
    sys.exit(environment.run("pytest", *sys.argv[1:]))
