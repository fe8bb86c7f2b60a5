"""Addresses that the user names."""

import ipaddress
import re
import socket
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from distbb.errors import ClusterError, InputError
from distbb.runtime.cluster.environment import LOOPBACK

RAY_PORT = 6379
JOBS_PORT = 8265
CONNECT_SECONDS = 3.0
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])


class Address(NamedTuple):
    """A host and a port, which print as the user would type them."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Endpoint(NamedTuple):
    """Where a Jobs API listens, perhaps behind a proxy."""

    address: Address
    is_secure: bool = False
    prefix: str = ""

    def __str__(self) -> str:
        if not self.is_secure and not self.prefix:
            return str(self.address)
        scheme = "https" if self.is_secure else "http"
        return f"{scheme}://{self.address}{self.prefix}"


def parse_url(text: str) -> Endpoint:
    """Read the http:// or https:// address of a Jobs API."""
    scheme, _, rest = text.partition("://")
    place, slash, path = rest.partition("/")
    if scheme.lower() not in ("http", "https") or not re.fullmatch(r"[\w./~%:-]*", path, re.ASCII):
        raise InputError(f"address {text!r} is not HOST[:PORT], or a plain http:// or https:// address")
    is_secure = scheme.lower() == "https"
    return Endpoint(parse_address(place, 443 if is_secure else JOBS_PORT), is_secure, (slash + path).rstrip("/"))


def parse_address(text: str, default_port: int = RAY_PORT) -> Address:
    """Read HOST or HOST:PORT."""
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.netloc == text and "@" not in text:
            return Address(parts.hostname, parts.port or default_port)
    except ValueError:
        pass
    hint = ". A web address is for `distbb submit`" if "://" in text else ""
    raise InputError(f"address {text!r} is not HOST or HOST:PORT, such as 10.0.0.5:{default_port}{hint}")


def reach(address: Address, expect_ray: bool = False) -> str:
    """Check that something listens there. Returns this machine's IP address as seen from it."""
    try:
        with socket.create_connection(address, CONNECT_SECONDS) as connection:
            if expect_ray and not _speaks_grpc(connection):
                raise ClusterError(
                    f"{address} is not the port of a Ray head, which is {RAY_PORT} unless it was changed"
                )
            return str(connection.getsockname()[0])
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ClusterError(
            f"cannot reach a cluster at {address}: {cause}. Is it up, and is that its address?"
        ) from None


def _speaks_grpc(connection: socket.socket) -> bool:
    """An HTTP/2 server opens with a settings frame. Ray itself takes minutes to give up on any other."""
    connection.sendall(_HTTP2_GREETING)
    return connection.recv(4, socket.MSG_WAITALL)[3:] == b"\x04"


def is_loopback(ip: str) -> bool:
    """Whether only this machine can reach the address."""
    return ipaddress.ip_address(ip).is_loopback


def own_ip(host: str) -> str:
    """The address to listen on. Debian resolves a machine's own name to loopback, which no other can reach."""
    try:
        ip = socket.gethostbyname(host)
        socket.create_server((ip, 0)).close()
    except (OSError, UnicodeError) as error:
        raise InputError(f"--host {host} is not an IPv4 address of this machine ({error})") from None
    if ip == "0.0.0.0":
        raise InputError("--host must be the one address by which other machines reach this one, not 0.0.0.0")
    if not is_loopback(ip):
        return ip
    others = outward_ips() if is_own_name(host) else []
    if len(others) > 1:
        raise InputError(f"--host {host} resolves to {ip}, which others cannot reach. Give one of {', '.join(others)}")
    return others[0] if others else "127.0.0.1"


def is_own_name(host: str) -> bool:
    """Whether it resolves to loopback without saying so."""
    try:
        return not host.lower().startswith(("localhost", "127.")) and is_loopback(socket.gethostbyname(host))
    except (OSError, UnicodeError):
        return False


def outward_ips() -> list[str]:
    """Those of the interface that has the default route, or else of all but loopback."""
    import psutil

    found = [
        (interface, entry.address)
        for interface, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET and not is_loopback(entry.address)
    ]
    try:
        routes = [line.split() for line in Path("/proc/net/route").read_text().splitlines()]
    except OSError:
        routes = []
    default = next((route[0] for route in routes if route[1:2] == ["00000000"]), None)
    return [ip for interface, ip in found if interface == default] or [ip for _, ip in found]


def free_port(ip: str = LOOPBACK) -> int:
    """One on which nothing listens at this moment."""
    with socket.create_server((ip, 0)) as server:
        return server.getsockname()[1]
