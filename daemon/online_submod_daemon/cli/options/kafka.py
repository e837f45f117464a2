"""The Kafka flags that several commands share."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from online_submod_daemon.cli.options import Command, Decorator, together
from online_submod_daemon.logs.kafka.settings import SASL_MECHANISMS, KafkaSettings
from online_submod_daemon.process.secrets import read_secret
from online_submod_daemon.protocol.limits import MAX_SHARDS

_FILE = click.Path(path_type=Path)
_CONNECTION = [
    click.option("--bootstrap", metavar="HOST:PORT", help="Kafka brokers, separated by commas."),
    click.option(
        "--prefix", default="submod", show_default=True, help="Start of the Kafka topics' names."
    ),
    click.option("--tls", is_flag=True, help="Reach Kafka over TLS. Implied by a certificate."),
    click.option("--tls-ca", type=_FILE, help="PEM file of the authority that signs the brokers."),
    click.option("--tls-cert", type=_FILE, help="PEM client certificate, for mutual TLS."),
    click.option(
        "--tls-key",
        type=_FILE,
        help="PEM key of that certificate. ONLINE_SUBMOD_TLS_KEY_PASSWORD[_FILE] decrypts it.",
    ),
    click.option(
        "--sasl-username",
        metavar="NAME",
        help="Kafka user. The password comes from ONLINE_SUBMOD_SASL_PASSWORD[_FILE].",
    ),
    click.option(
        "--sasl-mechanism",
        type=click.Choice(SASL_MECHANISMS, case_sensitive=False),
        default="PLAIN",
        show_default=True,
        help="How to sign in. A token's URL or file implies OAUTHBEARER.",
    ),
    click.option("--oauth-token-url", metavar="URL", help="OAuth endpoint that gives tokens."),
    click.option(
        "--oauth-client-id",
        metavar="ID",
        help="The OAuth client. Its secret comes from ONLINE_SUBMOD_OAUTH_CLIENT_SECRET[_FILE].",
    ),
    click.option("--oauth-scope", metavar="TEXT", help="Scopes to ask for, separated by spaces."),
    click.option(
        "--oauth-token-file", type=_FILE, help="A token that another program keeps fresh."
    ),
    click.option(
        "--oauth-extension",
        "oauth_extensions",
        metavar="KEY=VALUE",
        multiple=True,
        help="A SASL extension to send with the token. May be repeated.",
    ),
]
_SERVING = [
    click.option(
        "--partitions",
        type=click.IntRange(1, MAX_SHARDS),
        help="Partitions of new topics, and so the most daemons that can share the work. "
        "[default: the broker's]",
    ),
    click.option(
        "--replication-factor",
        type=click.IntRange(1, 32),
        help="The replication factor of new topics. [default: the broker's]",
    ),
    click.option(
        "--instance-id",
        metavar="NAME",
        help="A name that only this daemon has, and keeps. A restart then needs no rebalance.",
    ),
    click.option(
        "--session-timeout",
        "session_timeout_s",
        metavar="SECONDS",
        type=click.FloatRange(0.5, 300),
        default=10.0,
        show_default=True,
        help="Silence after which other daemons take over this one's partitions.",
    ),
    click.option(
        "--skip-lost-events",
        is_flag=True,
        help="Go on, instead of stopping, if Kafka has deleted events before they were read.",
    ),
]


def kafka_options(command: Command) -> Command:
    """Add the connection flags. The command gets `kafka`: settings, or None without a broker."""
    return _add(_CONNECTION, command)


def kafka_serve_options(command: Command) -> Command:
    """Add the flags of `kafka_options`, and also those of a consumer group's member."""
    return _add(_CONNECTION + _SERVING, command)


def _add(options: Sequence[Decorator], command: Command) -> Command:
    @functools.wraps(command)
    def with_settings(*args: Any, **kwargs: Any) -> Any:
        names = {field.name for field in dataclasses.fields(KafkaSettings)} & kwargs.keys()
        flags = {name: kwargs.pop(name) for name in names}
        return command(*args, kafka=_settings(flags) if flags["bootstrap"] else None, **kwargs)

    return together(*options)(with_settings)


def _settings(flags: dict[str, Any]) -> KafkaSettings:
    for name in ("prefix", "instance_id"):
        if flags.get(name) is not None and not re.fullmatch(r"\w[\w.-]{0,199}", flags[name], re.A):
            flag = f"--{name.replace('_', '-')}"
            raise click.UsageError(f"{flag} takes 1 to 200 letters, digits, '.', '_' and '-'")
    if flags["tls_key"] and not flags["tls_cert"]:
        raise click.UsageError("--tls-key needs --tls-cert")
    password = read_secret("ONLINE_SUBMOD_SASL_PASSWORD")
    if bool(flags["sasl_username"]) != bool(password):
        raise click.UsageError(
            "SASL needs both --sasl-username and a password, "
            "in ONLINE_SUBMOD_SASL_PASSWORD or ONLINE_SUBMOD_SASL_PASSWORD_FILE"
        )
    flags["oauth_extensions"] = dict(pair.partition("=")[::2] for pair in flags["oauth_extensions"])
    settings = KafkaSettings(
        **flags,
        sasl_password=password,
        tls_key_password=read_secret("ONLINE_SUBMOD_TLS_KEY_PASSWORD"),
        oauth_client_secret=read_secret("ONLINE_SUBMOD_OAUTH_CLIENT_SECRET"),
    )
    if mistake := settings.oauth_mistake():
        raise click.UsageError(mistake)
    return settings
