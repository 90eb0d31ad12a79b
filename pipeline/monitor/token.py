"""The token without which the page changes nothing."""

import os
import re
import secrets
from pathlib import Path
from typing import NamedTuple

from pipeline.settings.monitor import ControlSettings

TOKEN_VARIABLE = "COMMENSAL_TOKEN"

_RANDOM_BYTES = 16
_USABLE = re.compile(r"[\w.~+/=-]{16,200}", re.ASCII)  # hex or base64, which an address can hold
_MAX_FILE_BYTES = 1024


class Token(NamedTuple):
    """A token, and where the user keeps it; `kept_in` is empty for one that was just made up."""

    secret: str
    kept_in: str = ""

    def invitation(self, url: str) -> str:
        """How to reach the controls. A kept token is not repeated, since output may be logged."""
        if self.kept_in:
            return f"To control it, give the page the token in {self.kept_in}"
        return f"To control it, open {self.address(url)}"

    def address(self, url: str) -> str:
        """The page's address. No browser sends what follows ``#``, not even as a referrer."""
        return url if self.kept_in else f"{url}#token={self.secret}"


def find_token(settings: ControlSettings) -> Token | None:
    """That of the file, else of the environment, else a random one; None without control."""
    if not settings.control:
        if settings.token_file:
            raise ValueError("--token-file is for --control; add that, or leave it out")
        return None
    if settings.token_file:
        token = Token(_read(Path(settings.token_file)), settings.token_file)
    elif TOKEN_VARIABLE in os.environ:
        token = Token(os.environ[TOKEN_VARIABLE].strip(), f"${TOKEN_VARIABLE}")
    else:
        return Token(secrets.token_urlsafe(_RANDOM_BYTES))
    if not _USABLE.fullmatch(token.secret):
        raise ValueError(
            f"{token.kept_in} must hold one token of 16 to 200 letters and digits; "
            "make one with `openssl rand -hex 16`"
        )
    return token


def keep_for_service(settings: ControlSettings) -> None:
    """Make the token's file now, since a service can write only its SITE."""
    if settings.control and not settings.token_file:
        raise ValueError(
            "a service would print its token into the journal; add --token-file FILE to --control"
        )
    find_token(settings)


def _read(path: Path) -> str:
    """A file that does not exist is made, for its owner alone, with a random token."""
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as new:
            new.write(secrets.token_urlsafe(_RANDOM_BYTES) + "\n")
    except OSError:
        if not path.exists():
            raise
    with path.open("rb") as file:
        return file.read(_MAX_FILE_BYTES).decode("utf-8-sig", errors="replace").strip()
