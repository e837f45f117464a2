"""Secrets come from the environment or from files, never from flags, which `ps` shows."""

import hmac
import os
import re
from pathlib import Path

import click

MIN_PRIVACY_KEY_BYTES = 16
LOCAL_DEPLOYMENT = "local"
"""The default deployment name of `replay` and the embedded log. Its key is the privacy key itself.
"""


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


def read_server_tokens() -> tuple[str | None, str | None, str | None]:
    """Return the main token, the metrics token and the read token, after checking them together."""
    main, metrics = read_token(), read_secret("ONLINE_SUBMOD_METRICS_TOKEN")
    read = read_secret("ONLINE_SUBMOD_READ_TOKEN")
    if not all(re.fullmatch(r"[!-~]*", token or "") for token in (main, metrics, read)):
        raise click.ClickException("a token must be printable ASCII without spaces")
    if read is not None and main is None:
        raise click.ClickException(
            "ONLINE_SUBMOD_READ_TOKEN needs ONLINE_SUBMOD_TOKEN, or callers with no token may write"
        )
    if read is not None and read in (main, metrics):
        other = "ONLINE_SUBMOD_TOKEN" if read == main else "ONLINE_SUBMOD_METRICS_TOKEN"
        raise click.ClickException(f"ONLINE_SUBMOD_READ_TOKEN must differ from {other}")
    return main, metrics, read


def read_privacy_key() -> bytes | None:
    """The secret from which private feeds derive their randomness."""
    secret = read_secret("ONLINE_SUBMOD_PRIVACY_KEY")
    return None if secret is None else secret.encode("utf-8", "surrogateescape")


def deployment_key(key: bytes | None, deployment: str) -> bytes | None:
    """Derive the key of one deployment's noise from the privacy key.

    With the same key, two deployments would draw the same noise for the same counts. Comparing
    their lists would then reveal whether a user is in only one of them.
    """
    if key is None or deployment == LOCAL_DEPLOYMENT:
        return key
    name = deployment.encode("utf-8", "surrogateescape")
    return hmac.digest(key, b"deployment\0" + name, "sha256")


def privacy_key_warning(key: bytes | None) -> str | None:
    """Return a warning if the key is short enough to guess. It reveals nothing else."""
    if key is None or len(key) >= MIN_PRIVACY_KEY_BYTES:
        return None
    return (
        f"ONLINE_SUBMOD_PRIVACY_KEY is shorter than {MIN_PRIVACY_KEY_BYTES} bytes. Whoever guesses "
        "it can remove the noise, and private feeds are then NOT PRIVATE. "
        "Make one with: openssl rand -hex 32"
    )
