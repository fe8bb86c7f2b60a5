"""What a hub and a worker write to each other: a greeting, and then pickles, each after its length."""

import pickle
import struct
from typing import NamedTuple

SECRET_BYTES = 32
LENGTH = struct.Struct("<Q")
WORKER = struct.Struct("<Q")  # its number, which follows the worker's secret


class Door(NamedTuple):
    """How to reach a hub. Other users of the machine can reach the port, so each side first shows its secret."""

    port: int
    worker_secret: bytes
    hub_secret: bytes


def framed(message: object) -> bytes:
    """The bytes to write."""
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(data)) + data
