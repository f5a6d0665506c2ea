"""As much of an S3 client as the tests need. It never retries, so every failure shows."""

import hashlib
import hmac
import time
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPMessage

ACCESS_KEY = "suite-admin"
SECRET_KEY = "a-secret-for-this-suite-only"
REQUEST_SECONDS = 40


@dataclass
class Answer:
    status: int
    headers: HTTPMessage
    body: bytes
    seconds: float


@dataclass
class Client:
    address: str
    clock_offset_seconds: int = 0

    def request(self, method: str, path: str, body: bytes = b"", home: str = "") -> Answer:
        """A query in `path` must be in the form that is signed: sorted, and with every `=`."""
        headers = self._sign(method, path, {"x-hiercode-home": home} if home else {})
        began = time.monotonic()
        with closing(HTTPConnection(self.address, timeout=REQUEST_SECONDS)) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            received = response.read()
        return Answer(response.status, response.headers, received, time.monotonic() - began)

    def put(self, path: str, body: bytes = b"", home: str = "") -> None:
        answer = self.request("PUT", path, body, home)
        assert answer.status == 200, answer.body

    def expect(self, path: str, body: bytes) -> str:
        """Reads an object, compares it, and gives the level that the read needed."""
        answer = self.request("GET", path)
        assert answer.status == 200, answer.body
        is_same = answer.body == body
        assert is_same, f"{path} has other bytes"
        return str(answer.headers["x-hiercode-level"])

    def _sign(self, method: str, path: str, extra: dict[str, str]) -> dict[str, str]:
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(time.time() + self.clock_offset_seconds))
        payload = "UNSIGNED-PAYLOAD"
        headers = {"host": self.address, "x-amz-content-sha256": payload, "x-amz-date": now} | extra
        names = ";".join(headers)
        lines = [f"{name}:{value}" for name, value in headers.items()]
        path, _, query = path.partition("?")
        canonical = "\n".join([method, path, query, *lines, "", names, payload])
        scope = f"{now[:8]}/us-east-1/s3/aws4_request"
        text = f"AWS4-HMAC-SHA256\n{now}\n{scope}\n{hashlib.sha256(canonical.encode()).hexdigest()}"
        key = f"AWS4{SECRET_KEY}".encode()
        for step in [*scope.split("/"), text]:
            key = hmac.digest(key, step.encode(), "sha256")
        proof = f"Credential={ACCESS_KEY}/{scope}, SignedHeaders={names}, Signature={key.hex()}"
        return headers | {"authorization": f"AWS4-HMAC-SHA256 {proof}"}
