"""The README's first program, built as a user would build it: outside the workspace."""

import json
import re
import shutil
import tarfile
from pathlib import Path

import pytest
from official_clients import call
from processes import ROOT, TARGET, free_port, run, serving

# These tests compile.
pytestmark = pytest.mark.timeout(1200)

CRATES = [
    "mcp-layer",
    "mcp-layer-protocol",
    "mcp-layer-client",
    "mcp-layer-oauth",
    "mcp-layer-redis",
]
README_PATH = 'path = "../mcp-layer/crates/mcp-layer"'
README_ADDRESS = "127.0.0.1:3000"
# As in the workspace, whose built dependencies can then be used.
PROFILE = [
    "--config",
    'profile.dev.package."*".debug=false',
    "--config",
    'profile.dev.debug="line-tables-only"',
]


def readme_block(language: str) -> str:
    readme = (ROOT / "README.md").read_text()
    block = re.search(
        rf"^```{language}\b.*?\n(.*?)^```", readme, re.MULTILINE | re.DOTALL
    )
    assert block, f"the README has no {language} block"
    return block[1]


def build_readme_program(folder: Path, source: str, options: list[str]) -> Path:
    """Only the port differs from the README, where a running quickstart may be in the way."""
    dependencies, program = readme_block("toml"), readme_block("rust")
    assert README_PATH in dependencies and README_ADDRESS in program
    (folder / "src").mkdir(parents=True)
    (folder / "src/main.rs").write_text(
        program.replace(README_ADDRESS, f"127.0.0.1:{free_port()}")
    )
    package = f'[package]\nname = "{folder.name}"\nedition = "2024"\n\n'
    (folder / "Cargo.toml").write_text(
        package + dependencies.replace(README_PATH, source)
    )
    shutil.copy(ROOT / "Cargo.lock", folder)
    run(["cargo", "build", *PROFILE, *options], folder, CARGO_INCREMENTAL="0")
    return TARGET / "debug" / folder.name


def use_packages(unpacked: Path, crates: list[str]) -> list[str]:
    """Packages ask crates.io for each other, and they are not there."""
    return [
        f"--config=patch.crates-io.{crate}.path={json.dumps(str(unpacked / crate))}"
        for crate in crates
    ]


def assert_greets(program: Path) -> None:
    with serving([program]) as server:
        seen = call("python-auto", server.url, "greet", {"name": "Ferris"})
    assert (seen.tools, seen.text) == (["greet"], "Hello, Ferris!")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The packages, laid out as the checkout that the README expects."""
    folder = tmp_path_factory.mktemp("packaged")
    packages = [f"--package={crate}" for crate in CRATES]
    # The tests below build them, sharing more with the workspace than cargo's own check would.
    run(
        [
            "cargo",
            "package",
            "--locked",
            "--allow-dirty",
            "--no-verify",
            "--target-dir",
            folder / "target",
            *packages,
        ]
    )
    crates = folder / "mcp-layer/crates"
    for archive in folder.glob("target/package/*.crate"):
        with tarfile.open(archive) as package:
            package.extractall(crates, filter="data")
        (crates / archive.stem).rename(crates / archive.stem.rsplit("-", 1)[0])
    return crates


@pytest.fixture(scope="module")
def from_packages(unpacked: Path) -> Path:
    folder = unpacked.parent.parent / "readme-from-packages"
    return build_readme_program(
        folder, README_PATH, use_packages(unpacked, ["mcp-layer-protocol"])
    )


def test_the_readme_shows_the_quickstart() -> None:
    def code(program: str) -> str:
        return re.sub(r"\A(//!.*\n)+\n", "", program)

    quickstart = (ROOT / "examples/quickstart/src/main.rs").read_text()
    assert code(readme_block("rust")) == code(quickstart)


def test_the_quickstart_needs_fewer_than_140_crates() -> None:
    tree = ["cargo", "tree", "--locked", "--edges=normal,build", "--prefix=none"]
    _, *lines = run([*tree, "--package=quickstart"]).splitlines()
    assert len({tuple(line.split()[:2]) for line in lines}) < 140


@pytest.mark.parametrize("crate", CRATES)
def test_a_package_has_the_licences_and_the_readme(unpacked: Path, crate: str) -> None:
    for name in "LICENSE-APACHE", "LICENSE-MIT", "README.md":
        assert (unpacked / crate / name).read_text() == (ROOT / name).read_text()


@pytest.mark.parametrize(
    ("crate", "uses"),
    [
        ("mcp-layer-client", ["mcp-layer-protocol"]),
        ("mcp-layer-oauth", ["mcp-layer-protocol", "mcp-layer"]),
        ("mcp-layer-redis", ["mcp-layer-protocol", "mcp-layer", "mcp-layer-oauth"]),
    ],
)
def test_a_package_that_the_readme_does_not_use_compiles(
    unpacked: Path, crate: str, uses: list[str]
) -> None:
    run(
        ["cargo", "check", *PROFILE, *use_packages(unpacked, uses)],
        unpacked / crate,
        CARGO_INCREMENTAL="0",
    )


def test_the_readme_program_runs_from_the_packages(from_packages: Path) -> None:
    assert_greets(from_packages)


def test_the_readme_program_runs_from_a_git_url(tmp_path: Path) -> None:
    # A repository of its own has the uncommitted changes too, and is never shallow.
    repository = tmp_path / "repository"
    leave_out = shutil.ignore_patterns(".*", "target", TARGET.name)
    shutil.copytree(ROOT, repository, symlinks=True, ignore=leave_out)
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=",
        "-c",
        "commit.gpgsign=false",
    ]
    for command in (
        ["init"],
        ["add", "."],
        ["commit", "--no-verify", "--message=Snapshot"],
    ):
        run([*git, *command], repository)
    source = f'git = "{repository.as_uri()}"'
    assert_greets(build_readme_program(tmp_path / "readme-from-git", source, []))


def test_the_inspector_lists_and_calls(from_packages: Path, tmp_path: Path) -> None:
    with serving([from_packages]) as server:
        inspector = [
            "mcp-inspector",
            "--cli",
            server.url,
            "--transport",
            "http",
            "--method",
        ]
        greet = ["tools/call", "--tool-name", "greet", "--tool-arg", "name=Ferris"]
        # It keeps files in the home folder.
        listed = json.loads(run([*inspector, "tools/list"], HOME=str(tmp_path)))
        called = json.loads(run([*inspector, *greet], HOME=str(tmp_path)))
    assert [tool["name"] for tool in listed["tools"]] == ["greet"]
    assert called["content"] == [{"type": "text", "text": "Hello, Ferris!"}]
