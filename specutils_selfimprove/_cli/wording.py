"""The library's messages name its keywords. On the command line, the user needs the flags."""

import re
from typing import Any

_FILE = r"[^\s,(]+\.[A-Za-z]\w*(?:\[[\w-]*\])?"
_FILES = re.compile(rf"((?:{_FILE}, ){{2,}}{_FILE})(?: and (\d+) more)?")
_FLAGS = {
    r"\b(template_medium|medium|method|model|format|grid)='(\w+)'": r"--\1 \2",
    r"\bbarycentric=True": "--barycentric",
    r"\btemplates=(?!\w)( too)?": "--template",
    r"\btemplate_velocities=?": "--template-velocity",
    r"\b(template_\w+|medium|exclude|times|target|location|bjd|period)=(?!\w)": r"--\1",
    r"\b(columns|hdu|wavelength_unit)=(?!\w)": r"--\1",
    r"\b(max_velocity|max_redshift|light_ratio)\b(=(?!\w))?": r"--\1",
    r"scale=False": "--no-scale",
    r"normalize=True": "--normalize",
    r" To apply them, pass the plain values\.": "",
    r"Leave format out": "Leave --format out",
    r"--overwrite or overwrite=True": "--overwrite",
    r"Use measure_binary, or 'selfimprove binary',": "Use 'selfimprove binary'",
    r"use measure_binary": "use 'selfimprove binary'",
    r"Pass the result to fit_orbit, or use": "Use",
    r"and then fit_orbit": "and then 'selfimprove orbit'",
    r"Pass the arms of one exposure as one list, or measure": "Measure",
    r"Pass velocities, or zero to": "Pass --velocities, or --no-shift to",
    r"pass a shorter spectral_axis": "cut the spectra shorter",
    r"Pass the difference as barycentric=, or convert": "Convert",
    r", or set the spectrum's mask yourself": "",
    r"(--location) when measuring": r"\1, with --no-barycentric if the spectra are corrected",
}


def for_the_shell(message: Any) -> str:
    """Return a message on one line, with the remedies that the command has."""
    text = " ".join(str(message).split())
    for keyword, flag in _FLAGS.items():
        text = re.sub(keyword, flag, text)
    return re.sub(r"--[a-z_]+", lambda flag: flag[0].replace("_", "-"), text)


def point_first(message: str) -> str:
    """Move a long list of files to the end of a message."""
    if (match := _FILES.search(message)) is None:
        return message
    count = match[1].count(", ") + 1 + int(match[2] or 0)
    return f"{message[: match.start()]}{count} files{message[match.end() :]} They are {match[0]}."
