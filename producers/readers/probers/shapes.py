"""What probers print alike, in every language and code page."""

import re

ADDRESS = (
    r"(?<![0-9A-Za-z.:-])(?:\d{1,3}(?:\.\d{1,3}){3}(?![.-]?[0-9A-Za-z])"
    r"|(?=[0-9a-fA-F:]{0,34}::|(?:\w{1,4}:){7})"  # which a time of day is not
    r"(?:[0-9a-fA-F]{0,4}:){2,7}(?:\d{1,3}(?:\.\d{1,3}){3}|[0-9a-fA-F]{1,4})(?:%\w+)?)"
)
NUMBER = r"\d+(?:[.,]\d+)?"
# Outside ASCII the unit is known by its place alone, since the code page may be a guess.
MILLISECONDS = r"(?:ms|[^\x00-\x7f]{2,4}(?![^\s:,]| =))"
# A run that ended before its first probe. Failures to send one probe show in its run.
COULD_NOT_START = re.compile(
    r"(?:\S*/)?(?:ping6?|traceroute6?|connect): (?!send|recv|local error|warning|[<\d.,]+ ?ms)",
    re.I,
)


def milliseconds(text: str) -> float:
    """Windows gives whole milliseconds, and "<1" is read as the middle of its range."""
    return 0.5 if text.startswith("<") else float(text.replace(",", "."))
