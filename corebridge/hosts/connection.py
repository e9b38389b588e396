"""Logging in by SSH as OpenSSH would: ~/.ssh/config, jump hosts, known hosts, the agent and key files."""

from __future__ import annotations

import base64
import getpass
import hashlib
import hmac
import logging
import os
import re
import shlex
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from glob import glob
from pathlib import Path
from typing import Any

import paramiko

from corebridge.hosts.job import HostAway, HostRefused
from corebridge.hosts.settings import HostSettings

TIMEOUT = 20.0  # seconds for each stage of a login
KEEP_ALIVE = 15.0  # seconds between questions to the server, which has three times as long to answer
_USUAL_KEYS = ("~/.ssh/id_ed25519", "~/.ssh/id_ecdsa", "~/.ssh/id_rsa")
_USUAL_KNOWN_HOSTS = "~/.ssh/known_hosts ~/.ssh/known_hosts2"

logging.getLogger("paramiko").addHandler(logging.NullHandler())  # or it prints a traceback for each failed login
logging.getLogger("paramiko").propagate = False


class LoginRefused(HostRefused):
    """No key was accepted."""


@dataclass(frozen=True)
class Hop:
    host: str
    port: int
    user: str
    key_name: str  # as known_hosts spells the host
    known_hosts: list[Path]
    identities: list[Path]
    identities_only: bool
    proxy_command: str | None

    def __str__(self) -> str:
        return f"{self.user}@{self.host}" + (f" port {self.port}" if self.port != 22 else "")


def connect(settings: HostSettings, cleanup: ExitStack) -> paramiko.Transport:
    """Log in, through any jump hosts. Whatever is opened is closed by `cleanup`."""
    assert settings.ssh
    if settings.identity and not settings.identity.is_file():
        raise HostRefused(f"the identity {settings.identity} does not exist; name the private key's file")
    transport = None
    for hop in _route(_read_config(), settings.ssh, settings.port, settings):
        try:
            transport = paramiko.Transport(cleanup.enter_context(closing(_open_socket(hop, transport))))
            cleanup.callback(transport.close)
            transport.banner_timeout = transport.auth_timeout = TIMEOUT
            _verify(transport, hop)
            _log_in(transport, hop)
        except paramiko.ssh_exception.IncompatiblePeer as error:
            raise HostRefused(f"{hop} offers no algorithm that paramiko accepts: {error}") from error
        except (OSError, EOFError, paramiko.SSHException) as error:
            raise HostAway(f"cannot reach {hop}: {str(error) or 'the connection was closed'}") from error
    assert transport
    threading.Thread(target=_keep_alive, args=(transport,), name="ssh keep-alive", daemon=True).start()
    return transport


@contextmanager
def closing_after(seconds: float, transport: paramiko.Transport) -> Iterator[None]:
    """A timeout for those calls of paramiko that have none."""
    timer = threading.Timer(seconds, transport.close)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _keep_alive(transport: paramiko.Transport) -> None:
    """Close a connection that has gone silent, which wakes all who wait on it. paramiko's own awaits no answer."""
    while transport.is_active():
        transport.join(KEEP_ALIVE)
        with suppress(OSError, EOFError, paramiko.SSHException), closing_after(3 * KEEP_ALIVE, transport):
            transport.global_request("keepalive@openssh.com")


def _read_config() -> paramiko.SSHConfig:
    try:
        return paramiko.SSHConfig.from_text("\n".join(_config_lines(Path("~/.ssh/config").expanduser())))
    except (paramiko.SSHException, ValueError, RecursionError) as error:
        raise HostRefused(f"~/.ssh/config cannot be read: {error}") from error


def _config_lines(path: Path) -> Iterator[str]:
    """The lines with each Include in place, which paramiko does not follow."""
    block = "Host *"
    for line in _lines(path):
        if include := re.fullmatch(r"(?i)include[\s=]+(.*)", line):
            for pattern in _paths(include[1]):
                for name in sorted(glob(str(Path("~/.ssh").expanduser() / pattern))):  # noqa: PTH207 (absolute)
                    yield from _config_lines(Path(name))
                    yield block
        else:
            block = line if re.match(r"(?i)(host|match)[\s=]", line) else block
            yield line


def _route(
    config: paramiko.SSHConfig, name: str, port: int | None, settings: HostSettings, depth: int = 0
) -> list[Hop]:
    """The jump hosts in order, then the destination."""
    user, _, alias = name.rpartition("@")
    try:
        options = config.lookup(alias)
        port = port or int(options.get("port", 22))
    except (paramiko.SSHException, ValueError, ImportError) as error:
        raise HostRefused(f"~/.ssh/config cannot be applied to {alias}: {error}") from error
    jumps = [] if options.get("proxyjump", "none").lower() == "none" else options["proxyjump"].split(",")
    if depth > 8:
        raise HostRefused(f"the ProxyJump lines of ~/.ssh/config go round in a circle at {alias}")
    route = []
    for index, jump in enumerate(jumps):
        jump, colon, jump_port = jump.strip().removeprefix("ssh://").partition(":")
        hops = _route(config, jump, int(jump_port) if colon and jump_port.isdigit() else None, settings, depth + 1)
        route += hops[-1:] if index else hops
    host = options["hostname"]
    usual = [*_paths(options.get("userknownhostsfile", _USUAL_KNOWN_HOSTS)), Path("/etc/ssh/ssh_known_hosts")]
    known_hosts = [settings.known_hosts, *(usual if depth else [])] if settings.known_hosts else usual
    identities = [Path(file).expanduser() for file in options.get("identityfile", _USUAL_KEYS)]
    hop = Hop(
        host=host,
        port=port,
        user=user or options.get("user") or getpass.getuser(),
        key_name=options.get("hostkeyalias") or (host if port == 22 else f"[{host}]:{port}"),
        known_hosts=known_hosts,
        identities=[settings.identity, *(identities if depth else [])] if settings.identity else identities,
        identities_only=options.get("identitiesonly", "").lower() == "yes" or bool(settings.identity and not depth),
        proxy_command=options.get("proxycommand"),
    )
    return [*route, hop]


def _open_socket(hop: Hop, previous: paramiko.Transport | None) -> Any:
    if previous is not None:
        return previous.open_channel("direct-tcpip", (hop.host, hop.port), ("127.0.0.1", 0), timeout=TIMEOUT)
    if hop.proxy_command:
        return paramiko.ProxyCommand(hop.proxy_command)
    connection = socket.create_connection((hop.host, hop.port), TIMEOUT)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def _verify(transport: paramiko.Transport, hop: Hop) -> None:
    entries = [entry for file in hop.known_hosts for entry in _known_keys(file, hop.key_name)]
    kinds = {kind for _, marker, kind, _ in entries if not marker}
    kinds |= {"rsa-sha2-512", "rsa-sha2-256"} if "ssh-rsa" in kinds else set()
    security = transport.get_security_options()
    security.key_types = sorted(security.key_types, key=lambda kind: kind not in kinds)  # ask for a kind that we know
    transport.start_client(timeout=TIMEOUT)
    key = transport.get_remote_server_key()
    markers = {marker for _, marker, _, text in entries if text == key.get_base64()}
    if "@revoked" in markers:
        raise HostRefused(f"the host key of {hop.key_name} ({key.fingerprint}) is revoked; ask its administrator")
    if "" in markers:
        return
    if stale := [file for file, marker, _, _ in entries if not marker]:
        raise HostRefused(
            f"the host key of {hop.key_name} has changed to {key.fingerprint}. If its administrator confirms that, run "
            f"{shlex.join(['ssh-keygen', '-R', hop.key_name, '-f', str(stale[0])])} and add the new key"
        )
    raise HostRefused(
        f"the host key of {hop.key_name} is unknown. If its fingerprint should be {key.fingerprint}, log in once with "
        f"ssh, or add this line to the known_hosts file {hop.known_hosts[0]}: "
        f"{hop.key_name} {key.get_name()} {key.get_base64()}"
    )


def _known_keys(file: Path, name: str) -> Iterator[tuple[Path, str, str, str]]:
    """File, marker, kind and key of each line for a host. paramiko's reader knows no markers and no wildcards."""
    for line in _lines(file):
        words = line.split()
        marker = words.pop(0) if line.startswith("@") else ""
        if len(words) >= 3 and _names_host(words[0], name.lower()):
            yield file, marker, words[1], words[2]


def _names_host(field: str, name: str) -> bool:
    if field.startswith("|1|"):
        with suppress(ValueError):
            salt, digest = map(base64.b64decode, field[3:].split("|"))
            return hmac.digest(salt, name.encode(), hashlib.sha1) == digest
    hits = [p for p in field.lower().split(",") if fnmatchcase(name, p.removeprefix("!").replace("[", "[[]"))]
    return bool(hits) and not any(pattern.startswith("!") for pattern in hits)


def _log_in(transport: paramiko.Transport, hop: Hop) -> None:
    notes: list[str] = []
    with ExitStack() as cleanup:
        for label, key in _keys(hop, notes, cleanup):
            try:
                further = transport.auth_publickey(hop.user, key)
            except paramiko.AuthenticationException as error:
                if not transport.is_active() or "timeout" in str(error):
                    raise  # no verdict on the key
                notes.append(f"{label} was not accepted")
                continue
            if transport.is_authenticated():
                return
            notes.append(f"after {label} it also wants {' or '.join(further)}")
    raise LoginRefused(
        f"the login as {hop} failed: {'; '.join(notes) or 'no key was found'}. "
        "Set identity to a key that the host accepts, or load one with ssh-add"
    )


def _keys(hop: Hop, notes: list[str], cleanup: ExitStack) -> Iterator[tuple[str, paramiko.PKey]]:
    """The key files first, then the agent's keys. A file with a passphrase can be used only through the agent."""
    locked = []
    for file in filter(Path.is_file, hop.identities):
        try:
            key = paramiko.PKey.from_path(file)
        except Exception as error:  # paramiko and cryptography raise many kinds
            protected = re.search("password|encrypted", str(error), re.IGNORECASE)
            notes.append(f"{file} {'has a passphrase' if protected else 'cannot be read as a private key'}")
            locked.append(" ".join([*_lines(Path(f"{file}.pub")), *_lines(file)]))
        else:
            yield str(file), key
    if hop.identities_only and not locked:
        return
    with suppress(paramiko.SSHException):
        agent = cleanup.enter_context(closing(paramiko.Agent()))
        # A server hangs up after a few wrong keys, so those that belong to a named file go first.
        for key in sorted(agent.get_keys(), key=lambda key: key.get_base64() not in " ".join(locked)):
            yield f"the agent's key {key.fingerprint}", key


def _lines(path: Path) -> list[str]:
    try:
        lines = [line.strip() for line in path.read_text(encoding="utf-8-sig", errors="replace").splitlines()]
    except OSError:
        return []
    return [line for line in lines if line and not line.startswith("#")]


def _paths(words: str) -> list[Path]:
    found = re.findall(r'"([^"]*)"|(\S+)', words.replace("%d", "~"))
    return [Path(os.path.expandvars(quoted or bare)).expanduser() for quoted, bare in found]
