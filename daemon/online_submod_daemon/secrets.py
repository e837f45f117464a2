"""Secrets come from the environment or from files, never from flags, which `ps` shows."""

import os
from pathlib import Path

import click


def read_secret(variable: str) -> str | None:
    """The value of `variable`, or the content of the file that `variable`_FILE names."""
    value, path = os.environ.get(variable), os.environ.get(f"{variable}_FILE")
    if not path:
        return value or None
    if value:
        raise click.ClickException(f"{variable} and {variable}_FILE are both set; keep one")
    try:
        secret = Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise click.ClickException(f"{variable}_FILE: {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise click.ClickException(f"{variable}_FILE: {path} is not UTF-8 text") from None
    if not secret:
        raise click.ClickException(f"{variable}_FILE: {path} is empty")
    return secret


def read_token() -> str | None:
    """The bearer token of the HTTP routes."""
    return read_secret("ONLINE_SUBMOD_TOKEN")


def read_privacy_key() -> bytes | None:
    """The secret from which private feeds derive their randomness."""
    secret = read_secret("ONLINE_SUBMOD_PRIVACY_KEY")
    return None if secret is None else secret.encode("utf-8", "surrogateescape")
