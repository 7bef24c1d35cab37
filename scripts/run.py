#!/usr/bin/env python3
"""Install Tank Station into .venv if need be, then run `tank-station` with these arguments."""

import sys

from _environment import hand_over, install, install_qt_libraries

if __name__ == "__main__":
    arguments = sys.argv[1:]
    install(test_tools=False)
    if arguments[:1] in ([], ["gui"]) and not {"-h", "--help"} & set(arguments):
        install_qt_libraries(headless_too=False)  # failing that, the console prints the command to run
    hand_over(["-m", "station", *arguments])
