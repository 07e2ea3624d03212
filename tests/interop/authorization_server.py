"""An OAuth authorization server with one client and the client credentials grant."""

import base64
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl

import jwt
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm
from processes import serving_here

CLIENT_ID = "test-client"
CLIENT_SECRET = "test-secret"
KEY_ID = "only-key"


@dataclass
class Issuer:
    url: str = ""
    key: ec.EllipticCurvePrivateKey = field(
        default_factory=lambda: ec.generate_private_key(ec.SECP256R1())
    )
    # The `resource` of each token that was issued.
    granted: list[str] = field(default_factory=list)

    def metadata(self) -> object:
        return {
            "issuer": self.url,
            "authorization_endpoint": f"{self.url}/authorize",
            "token_endpoint": f"{self.url}/token",
            "jwks_uri": f"{self.url}/keys",
            "response_types_supported": ["code"],
            "grant_types_supported": ["client_credentials"],
            "token_endpoint_auth_methods_supported": ["client_secret_basic"],
        }

    def keys(self) -> object:
        key = ECAlgorithm.to_jwk(self.key.public_key(), as_dict=True)
        return {"keys": [key | {"kid": KEY_ID, "alg": "ES256", "use": "sig"}]}

    def grant(self, resource: str) -> object:
        self.granted.append(resource)
        lifetime = 3600
        claims = {
            "iss": self.url,
            "sub": CLIENT_ID,
            "aud": resource,
            "exp": int(time.time()) + lifetime,
        }
        token = jwt.encode(claims, self.key, "ES256", {"kid": KEY_ID})
        return {"access_token": token, "token_type": "Bearer", "expires_in": lifetime}


@contextmanager
def authorization_server() -> Iterator[Issuer]:
    issuer = Issuer()
    credentials = base64.b64encode(f"{CLIENT_ID}:{CLIENT_SECRET}".encode()).decode()

    class Endpoints(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            if self.path == "/.well-known/oauth-authorization-server":
                self.answer(200, issuer.metadata())
            elif self.path == "/keys":
                self.answer(200, issuer.keys())
            else:
                self.send_error(404)

        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers["content-length"]))
            if self.headers["authorization"] == f"Basic {credentials}":
                self.answer(
                    200, issuer.grant(dict(parse_qsl(body.decode()))["resource"])
                )
            else:
                self.answer(401, {"error": "invalid_client"})

        def answer(self, status: int, body: object) -> None:
            self.send_response(status)
            self.send_header("content-type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    with serving_here(Endpoints) as port:
        issuer.url = f"http://127.0.0.1:{port}"
        yield issuer
