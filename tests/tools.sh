# shellcheck shell=bash
# Sourced from the repository's root. Installs the pinned tools under target/ and puts them on PATH.

export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
export MCP_TEST_TOOLS=$CARGO_TARGET_DIR/tools
mkdir -p "$MCP_TEST_TOOLS"

# Runs an installer unless it has already succeeded with these pins.
install_once() {
    local pins=$1 installer=$2 installed=$MCP_TEST_TOOLS/$2.done
    cmp -s "$pins" "$installed" && return
    echo "Installing $pins under $MCP_TEST_TOOLS"
    "$installer"
    cp "$pins" "$installed"
}

install_node_tools() {
    cp tests/interop/package.json tests/interop/package-lock.json "$MCP_TEST_TOOLS"
    # Its warnings are about the machine's Node, which only runs the install.
    (cd "$MCP_TEST_TOOLS" && npm ci --no-audit --no-fund --prefer-offline --loglevel=error)
}

install_python_tools() {
    python3 -m venv --clear "$MCP_TEST_TOOLS/python"
    "$MCP_TEST_TOOLS/python/bin/pip" install --quiet --requirement tests/interop/requirements.txt
}

# An older release of the Python client cannot share the others' environment.
install_old_python_client() {
    python3 -m venv --clear "$MCP_TEST_TOOLS/python-old"
    "$MCP_TEST_TOOLS/python-old/bin/pip" install --quiet --requirement tests/interop/requirements-old.txt
}

install_once tests/interop/package-lock.json install_node_tools
install_once tests/interop/requirements.txt install_python_tools
install_once tests/interop/requirements-old.txt install_old_python_client
export PATH=$MCP_TEST_TOOLS/node_modules/.bin:$MCP_TEST_TOOLS/python/bin:$PATH
