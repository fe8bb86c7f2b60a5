"""The HTTP side of a Ray head. Ray's own client has no timeouts, and takes seconds to import."""

import json
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from ssl import SSLCertVerificationError
from typing import Any

from distbb.errors import ClusterError
from distbb.runtime.cluster.addresses import CONNECT_SECONDS, JOBS_PORT, Endpoint, reach
from distbb.runtime.cluster.environment import find_token, token_path

ANSWER_SECONDS = 60.0


class NotFoundError(ClusterError):
    """The head does not know the thing that was asked for."""


class HeadApi:
    """A client of one head. Making it checks that the head is in reach and takes our token."""

    def __init__(self, address: Endpoint, token: str | None = None) -> None:
        self.address = address
        reach(address.address)
        self._token = token or find_token()
        try:
            self.ray_version = self.call("GET", "/api/version", seconds=2 * CONNECT_SECONDS)["ray_version"]
        except (NotFoundError, KeyError, TypeError):
            raise self._not_ray("it gave no Ray version") from None

    def nodes(self) -> list[dict[str, Any]]:
        """The cluster's machines, the head first."""
        listed = self.call("GET", "/api/v0/nodes?limit=10000")["data"]["result"]["result"]
        return [
            {
                "ip": node["node_ip"],
                "is_head": node["is_head_node"],
                "is_alive": node["state"] == "ALIVE",
                "cores": int(node["resources_total"].get("CPU", 0)),
            }
            for node in sorted(listed, key=lambda node: (not node["is_head_node"], node["node_ip"]))
        ]

    def call(self, method: str, path: str, body: bytes | None = None, seconds: float = ANSWER_SECONDS) -> Any:
        """No proxy and no redirect: the token goes to the named address alone."""
        address, is_secure, prefix = self.address
        connect = HTTPSConnection if is_secure else HTTPConnection
        connection = connect(*address, timeout=seconds)
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        try:
            connection.request(method, prefix + path, body, headers)
            response = connection.getresponse()
            content = response.read()
            self._check(response.status, content)
            return json.loads(content) if content else None
        except SSLCertVerificationError as error:
            raise ClusterError(
                f"the certificate of {self.address} is not trusted: {error.verify_message}. "
                "For an authority of your own, set SSL_CERT_FILE"
            ) from None
        except (OSError, HTTPException, ValueError) as error:
            raise self._not_ray(type(error).__name__) from None
        finally:
            connection.close()

    def _check(self, status: int, content: bytes) -> None:
        if status in (401, 403):
            raise ClusterError(
                f"the cluster at {self.address} refused our token. "
                f"Copy the head's ~/.ray/auth_token to {token_path()}, or set RAY_AUTH_TOKEN"
            )
        if status == 413:
            raise ClusterError(f"a proxy before {self.address} refused an upload as too large. It must allow 33 MB")
        if status != 200:
            last_line = "".join(content.decode(errors="replace").strip().splitlines()[-1:])[:400]
            kind = NotFoundError if status == 404 else ClusterError
            raise kind(f"the cluster at {self.address} answered {status}: {last_line}")

    def _not_ray(self, cause: str) -> ClusterError:
        return ClusterError(
            f"{self.address} does not answer as Ray's Jobs API ({cause}). "
            f"Give the head's jobs port, which is {JOBS_PORT} unless it was changed"
        )
