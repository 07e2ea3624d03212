"""The official client's way from a 401 through discovery to a token and a call."""

import httpx2
import pytest
from authorization_server import CLIENT_ID, CLIENT_SECRET, authorization_server
from deployments import everything
from official_clients import call


@pytest.mark.parametrize("keys", ["configured", "discovered"])
def test_the_official_client_logs_in(keys: str, http: httpx2.Client) -> None:
    with authorization_server() as issuer:
        jwks_url = f"{issuer.url}/keys" if keys == "configured" else ""
        with everything(AUTH_ISSUER=issuer.url, AUTH_JWKS_URL=jwks_url) as server:
            assert http.post(server.url, json={}).status_code == 401
            # ISSUER only limits who may see the secret: the client has to discover it.
            login = {
                "CLIENT_ID": CLIENT_ID,
                "CLIENT_SECRET": CLIENT_SECRET,
                "ISSUER": issuer.url,
            }
            seen = call("typescript-sdk", server.url, "whoami", {}, **login)
    assert seen.text == CLIENT_ID
    assert issuer.granted == [server.url]
