"""The login to one host: which SSH client makes it, when it is made again, and the streams that are open on it."""

from __future__ import annotations

import math
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Generic, TypeVar

from corebridge.hosts import connection, openssh
from corebridge.hosts.job import HostAway, HostRefused, LoginNeeded
from corebridge.hosts.settings import HostSettings
from corebridge.hosts.ssh_config import Hop, route, ssh_program
from corebridge.hosts.streams import Connection, LoginRefused, Stream

T = TypeVar("T")

# A key that has worked may be refused only while the host's home folders are away. It is tried again after each of
# these waits, in seconds, which are long enough that a server does not see the attempts as an attack.
SECOND_CHANCES = (600.0, 3600.0, 4 * 3600.0)
# Keywords of ssh_config that paramiko cannot follow.
_OPENSSH_ONLY = (
    "controlpath",
    "certificatefile",
    "identityagent",
    "pkcs11provider",
    "knownhostscommand",
    "revokedhostkeys",
    "bindaddress",
    "bindinterface",
    "proxyusefdpass",
)


@dataclass(frozen=True)
class _Refusal:
    kind: type[HostAway | HostRefused]
    message: str
    credentials: list[object]  # as they were then
    expires: float


class Login:
    """Logs in when a stream is first needed, and again after a break. Threads may share it.

    After a refusal it does not try again until the user has opened a shared connection or changed a key.
    """

    def __init__(self, settings: HostSettings) -> None:
        self._settings = settings
        self._lock = threading.RLock()
        self._connection: Connection | None = None
        self._streams: set[Stream] = set()
        self._was_typed = False  # the user answered a prompt for the present connection
        self._has_logged_in = False
        self._client_that_worked: Callable[[Sequence[Hop]], Connection] | None = None
        self._refusal: _Refusal | None = None
        self._second_chances = iter(SECOND_CHANCES)

    def open(self, command: str, *, subsystem: bool = False) -> Stream:
        """Start a command, or a subsystem such as sftp, on the host."""
        try:
            stream = self._connected().open(command, subsystem=subsystem)
        except OSError as error:
            raise HostAway(f"the connection broke off: {error}") from error
        with self._lock:
            ended = {stream for stream in self._streams if not stream.is_open}
            self._streams = self._streams - ended | {stream}
        for old in ended:
            old.close()
        return stream

    def log_in_on_terminal(self) -> None:
        """Log in now, and let the user answer the host's prompts if that is the only way."""
        with self._lock:
            try:
                self._connected()
            except (HostAway, HostRefused) as unattended:
                if self._refusal is None:
                    raise
                hops = route(self._settings)
                try:
                    if self._may_share():
                        self._connection = openssh.connect_on_terminal(hops)
                    else:
                        self._connection = connection.connect(hops, prompts=True)
                except LoginRefused as error:
                    raise unattended from error  # which says more about the keys, and what to do
                self._refusal, self._was_typed, self._has_logged_in = None, True, True

    def reset(self) -> None:
        """Close a connection on which a command hangs, unless a new login would need the user."""
        if not self._was_typed:
            self.close()

    def close(self) -> None:
        with self._lock:
            for stream in self._streams:
                stream.close()
            if self._connection:
                self._connection.close()
            self._connection, self._streams, self._was_typed = None, set(), False

    def _connected(self) -> Connection:
        with self._lock:
            if self._connection is None or not self._connection.is_active:
                self.close()
                hops = route(self._settings)
                self._connection = (openssh.find_shared(hops) if self._may_share() else None) or self._log_in(hops)
                self._refusal, self._has_logged_in, self._second_chances = None, True, iter(SECOND_CHANCES)
            return self._connection

    def _log_in(self, hops: Sequence[Hop]) -> Connection:
        last = self._refusal
        if last and monotonic() < last.expires and last.credentials == _credentials(hops):
            raise last.kind(last.message)
        errors: list[HostRefused] = []
        clients = self._clients(hops, credentials_changed=bool(last and monotonic() < last.expires))
        for client in clients:
            try:
                made = client(hops)
            except HostRefused as error:
                errors.append(error)
            except HostAway as error:
                if not errors and (client is clients[-1] or not connection.was_a_misunderstanding(error)):
                    raise
            else:
                self._client_that_worked = client
                return made
        if refusals := [error for error in errors if isinstance(error, LoginRefused)]:
            raise self._refuse(min(refusals, key=lambda error: error.key_was_wrong), hops) from refusals[0]
        raise errors[0]

    def _clients(
        self, hops: Sequence[Hop], *, credentials_changed: bool
    ) -> list[Callable[[Sequence[Hop]], Connection]]:
        """The clients to try, in order."""
        if self._settings.client == "openssh":
            return [openssh.connect]
        if self._settings.client == "paramiko" or not ssh_program():
            return [connection.connect]
        if any(hop.option(keyword) for hop in hops for keyword in _OPENSSH_ONLY):
            return [openssh.connect]
        if self._client_that_worked and not credentials_changed:
            return [self._client_that_worked]
        return [connection.connect, openssh.connect]

    def _may_share(self) -> bool:
        return openssh.CAN_SHARE and self._settings.client != "paramiko" and ssh_program() is not None

    def _refuse(self, error: LoginRefused, hops: Sequence[Hop]) -> HostAway | HostRefused:
        """Remember a refusal, and give the error that says what to do."""
        is_a_mistake = not error.asks or (error.key_was_wrong and self._settings.identity is not None)
        kind = HostRefused if is_a_mistake and not self._has_logged_in else LoginNeeded
        fixes = ["Set identity to a key that the host accepts, or load one with ssh-add"]
        if self._settings.identity and self._settings.identity.suffix == ".pub":
            fixes = ["Set identity to the private key, which is the file without .pub"]
        fixes = fixes if error.key_was_wrong or not error.asks else []
        if self._may_share() and (error.asks or kind is LoginNeeded):
            fixes.append(
                f"To log in by hand, type on the machine that runs corebridge: {openssh.command_to_type(hops)}"
            )
        elif error.asks:
            fixes.append("To log in by hand, start `corebridge run` in a terminal")
        wait = next(self._second_chances, math.inf) if self._client_that_worked else math.inf
        self._refusal = _Refusal(kind, ". ".join([str(error), *fixes]), _credentials(hops), monotonic() + wait)
        return kind(self._refusal.message)


class Pool(Generic[T]):
    """Long-lived streams of one command, each wrapped in a `T`. A thread borrows one for each request."""

    def __init__(self, login: Login, command: str, wrap: Callable[[Stream], T], *, subsystem: bool = False) -> None:
        self._login, self._command, self._wrap, self._subsystem = login, command, wrap, subsystem
        self._idle: list[tuple[Stream, T]] = []
        self._returned = threading.Condition()
        self._lent = 0  # streams in use, or being opened
        self._is_at_limit = False  # the server has refused a further stream (MaxSessions), so threads take turns

    @contextmanager
    def borrow(self) -> Iterator[T]:
        """A stream on which an error is raised is closed, because it may be in the middle of a request."""
        stream, wrapped = self._take()
        try:
            with self._closing_on_error(stream):
                yield wrapped
            self._idle.append((stream, wrapped))
        finally:
            self._end_loan()

    def _take(self) -> tuple[Stream, T]:
        while True:
            with self._returned:
                self._returned.wait_for(lambda: self._idle or not (self._is_at_limit and self._lent))
                self._lent += 1
                if idle := self._take_idle():
                    return idle
                is_further, self._is_at_limit = self._lent > 1, False
            try:
                stream = self._login.open(self._command, subsystem=self._subsystem)
                with self._closing_on_error(stream):
                    return stream, self._wrap(stream)
            except BaseException as error:
                self._end_loan()
                if not (is_further and isinstance(error, HostAway)):
                    raise
                self._is_at_limit = True

    def _end_loan(self) -> None:
        with self._returned:
            self._lent -= 1
            self._returned.notify_all()

    @contextmanager
    def _closing_on_error(self, stream: Stream) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            stream.close()
            if isinstance(error, TimeoutError):
                self._login.reset()
            if isinstance(error, OSError | EOFError):
                raise HostAway(f"the connection broke off: {str(error) or 'no answer'}") from error
            raise

    def _take_idle(self) -> tuple[Stream, T] | None:
        with suppress(IndexError):
            while not (idle := self._idle.pop())[0].is_open:
                idle[0].close()
            return idle
        return None


def _credentials(hops: Sequence[Hop]) -> list[object]:
    """A value that changes when the user does something that may make a login succeed."""
    files = [file for hop in hops for file in (*hop.identities, *hop.certificates)]
    files += [Path(f"{file}-cert.pub") for file in files]
    if sys.platform != "win32":
        files.append(Path(os.environ.get("KRB5CCNAME", f"/tmp/krb5cc_{os.getuid()}").removeprefix("FILE:")))
    times = []
    for file in files:
        with suppress(OSError):
            times.append((file, file.stat().st_mtime_ns))
    return [list(hops), times, connection.agent_keys()]
