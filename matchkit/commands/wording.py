"""Respells messages for people who wrote a command, not a Python call."""

import re


def in_command_words(message: str, command: str) -> str:
    """A remedy that names a Python keyword, respelled as this command's option."""
    old = command == "nnmatch"
    for keyword, option in {
        r"mk\.nnmatch\(bias=True\)": "nnmatch and biasadj(bias)",
        r"bias=True": "biasadj(bias)",
        r"replace=False": "noreplacement",
        r"adjust=False": "noadjust",
        r"use replace=True": "leave out noreplacement",
        r"\bmatches=(\d+)": r"m(\1)" if old else r"nneighbor(\1)",
        r"\b(unmatched|missing)='(\w+)'": r"\1(\2)",
        r"with treated=, as treated=(.*) or treated=(.*)\.$": r"with {0}(\1) or {0}(\2).".format(
            "treated" if old else "tlevel"
        ),
        r"\b(trim|cluster|weights|score)=(?!\S*\w)": r"\1()",
        r"\bexact=": "ematch()",
    }.items():
        message = re.sub(keyword, option, message)
    return message
