"""The part of a report that a board reads first."""

import re

# A command, a flag, a file, a study key or a table's name.
PLANNERS_WORDS = re.compile(r"largeloads|--[a-z]|[a-z_]{2}\.[a-z_]+|[a-z]_[a-z]")


def first_screen(text):
    """Of a parsed page's text, all from the decision to the list of sections."""
    return re.search(r"(The decision|Not ready to sign) \| .*?\| Orders \| Map \|", text)[0]
