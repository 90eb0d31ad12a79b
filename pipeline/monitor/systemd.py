"""The shipped systemd unit, filled in for one command line."""

import getpass
import logging
import re
import sys
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from recordings.site import SiteFolder

_log = logging.getLogger(__name__)

_GROUPS = ("plugdev", "dialout")  # Debian's, for USB radios and serial ports
_HIDDEN = ("/tmp", "/var/tmp")  # by PrivateTmp
_PLAIN = re.compile(r"[\w@+=:,./-]+")


def unit_for(site: Path, arguments: Sequence[str]) -> str:
    """A unit that runs ``monitor`` with `arguments` as this user, from this folder and Python.

    The SITE is made, since a unit can only be let into a folder that exists.
    """
    if sys.platform != "linux":
        raise ValueError("--systemd is for Linux; leave it out")
    import grp

    site, here = site.resolve(), Path.cwd()
    if not f"{site}{here}".isprintable():
        raise ValueError("systemd cannot name a folder with a control character; rename it")
    SiteFolder(site).claim()
    for path in (site, here, Path(sys.executable)):
        if any(map(path.is_relative_to, _HIDDEN)):
            _log.warning(f"the service has a /tmp of its own, and will not see {path}; move it")
    command = [sys.executable, "-P", "-m", "commensal", "monitor", *arguments]
    values = {
        "RequiresMountsFor": _quoted(str(site)),
        "User": getpass.getuser(),
        "SupplementaryGroups": " ".join(g.gr_name for g in grp.getgrall() if g.gr_name in _GROUPS),
        "WorkingDirectory": str(here).replace("%", "%%"),
        "ExecStart": " ".join(_quoted(word.replace("$", "$$")) for word in command),
        "ReadWritePaths": _quoted(str(site)),
    }
    shipped = files("pipeline.monitor").joinpath("commensal.service").read_text(encoding="utf-8")
    lines = shipped[shipped.index("[Unit]") :].splitlines()
    keys = (line.partition("=")[0] for line in lines)
    return "\n".join(
        f"{key}={values[key]}" if key in values else line
        for key, line in zip(keys, lines, strict=True)
    )


def _quoted(word: str) -> str:
    """As systemd.syntax(7) reads one word."""
    if _PLAIN.fullmatch(word):
        return word
    escaped = word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%")
    return '"' + re.sub(r"[\x00-\x1f]", lambda found: f"\\x{ord(found[0]):02x}", escaped) + '"'
