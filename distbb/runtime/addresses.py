"""Addresses that the user names."""

import ipaddress
import socket
from typing import NamedTuple
from urllib.parse import urlsplit

from distbb.errors import ClusterError, InputError

RAY_PORT, JOBS_PORT = 6379, 8265
CONNECT_SECONDS = 3.0


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str, default_port: int = RAY_PORT) -> Address:
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.netloc == text and "@" not in text:
            return Address(parts.hostname, parts.port or default_port)
    except ValueError:
        pass
    raise InputError(f"address {text!r} is not HOST or HOST:PORT, such as 10.0.0.5:{default_port}")


def reach(address: Address) -> str:
    """Check that something listens there. Returns this machine's IP address as seen from it."""
    try:
        with socket.create_connection(address, CONNECT_SECONDS) as connection:
            return str(connection.getsockname()[0])
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ClusterError(
            f"cannot reach a cluster at {address}: {cause}. Is it up, and is that its address?"
        ) from None


def is_loopback(ip: str) -> bool:
    return ipaddress.ip_address(ip).is_loopback
