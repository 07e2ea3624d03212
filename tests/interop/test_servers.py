"""Our client against a server on the official TypeScript SDK."""

import pytest
from processes import node_script, run, serving


# Cargo waits for any other build in the same folder.
@pytest.mark.timeout(1200)
def test_our_client_polls_a_closed_stream() -> None:
    # With the features of tests/run, so that nothing is built again.
    cargo = [
        "cargo",
        "test",
        "--locked",
        "--workspace",
        "--all-features",
        "--test",
        "client",
    ]
    test = "network::it_polls_the_typescript_sdk"
    with serving(node_script("polling-server.mjs")) as server:
        output = run([*cargo, "--", "--ignored", test], MCP_SDK_SERVER_URL=server.url)
    assert f"test {test} ... ok" in output
