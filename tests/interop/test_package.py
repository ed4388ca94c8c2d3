"""Tests the systemd unit, the Debian package and `cargo install`. Run it as root, for dpkg."""

import filecmp
import gzip
import json
import os
import re
import shlex
import shutil
import ssl
import stat
import subprocess
import tarfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from harness.binary import DOORWARD, ROOT
from harness.certificates import make_certificate, make_site_certificate
from harness.client import fetch
from harness.ports import free_port
from harness.processes import Process

UNIT = ROOT / "packaging/doorward.service"
TARGET = ROOT / "target"
# This is in tenths, of 10. The network and the right to bind a low port account for most of it.
MOST_EXPOSURE = 16
SITE = """
server = {{ listen = "127.0.0.1:{port}", public_url = "https://localhost:{port}", threads = 1 }}
tls = {{ cert = "site.pem", key = "site.key" }}
routes.app = {{ host = "app.localhost", upstream = "unix:app.sock", public = true }}
"""


def run(*words, cwd=None, timeout=120, **variables):
    """Gives what it printed, on both streams."""
    done = subprocess.run(
        words,
        cwd=cwd,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=timeout,
        check=False,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def get(port, target):
    """Returns the status and the body, or None while nothing listens. The certificate is one made just now."""
    tls = ssl.create_default_context()
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    try:
        answer = fetch(port, "GET", target, {"Accept": "text/html"}, tls=tls, host="localhost")
    except ConnectionRefusedError:
        return None
    return answer.status, answer.body.decode()


def shows_a_page(folder, port, *words):
    with closing(Process(words, folder / "log", cwd=folder, env={"TMPDIR": str(folder)})) as process:
        status, body = process.wait_until(lambda: get(port, "/.doorward/logout"), "doorward to start", 60)
        assert status == 200, body
        assert "<h1>You are signed out</h1>" in body
        assert process.stop() == 0, process.log()


def runs_by_itself(binary, folder):
    folder.mkdir()
    port = free_port()
    shows_a_page(folder, port, binary, "demo", "--port", str(port))
    port = free_port()
    make_site_certificate(folder)
    (folder / "doorward.toml").write_text(SITE.format(port=port))
    shows_a_page(folder, port, binary, "serve")


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/usr/bin/doorward", str(DOORWARD.resolve())))
    # An unknown setting is only a warning, with exit status 0.
    assert UNIT.name not in run("systemd-analyze", "verify", unit)


def test_the_unit_exposes_little():
    report = run("systemd-analyze", "security", "--offline=true", UNIT)
    exposure = re.search(r"Overall exposure level for \S+ (\d+)\.(\d)", report)
    assert exposure, report
    assert int(exposure[1] + exposure[2]) <= MOST_EXPOSURE, report


@pytest.fixture(scope="module")
def deb(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deb")
    run(ROOT / "packaging/build-deb", DOORWARD, folder, DPKG_DEB_COMPRESSOR_TYPE="none")
    [package] = folder.iterdir()
    yield package
    package.unlink()


class System:
    """Makes an empty root for dpkg, so that the package's scripts run and this machine gains no user."""

    def __init__(self, root):
        self.root, self.binary = root, root / "usr/bin/doorward"
        self.config, self.data = root / "etc/doorward", root / "var/lib/doorward"
        (root / "var/lib/dpkg").mkdir(parents=True)
        (root / "etc").mkdir()
        (root / "etc/passwd").write_text("root:x:0:0::/root:/bin/sh\n")
        (root / "etc/group").write_text("root:x:0:\n")

    def dpkg(self, *words):
        options = ["--force-script-chrootless", "--force-depends", "--path-include=*", "--log=/dev/null"]
        return run("dpkg", f"--root={self.root}", *options, *words)

    def user(self):
        """Returns the user's id, its group's, and its shell."""
        [(user, group, shell)] = re.findall(
            r"^doorward:x:(\d+):(\d+):.*:(.*)$", (self.root / "etc/passwd").read_text(), re.MULTILINE
        )
        return int(user), int(group), shell

    def configure(self):
        """Follows the steps of README.Debian."""
        example = (self.root / "usr/share/doorward/doorward.toml").read_text()
        assert 'data_dir = "/var/lib/doorward"' in example
        (self.config / "doorward.toml").write_text(example.replace("/var/lib/doorward", str(self.data)))
        (self.config / "client-secret").write_text("for this test")
        make_certificate(self.config, "site", names="DNS:*.example.com")


@pytest.fixture
def system(deb, tmp_path):
    system = System(tmp_path / "root")
    assert "not configured yet" in system.dpkg("--install", deb)
    yield system
    shutil.rmtree(system.root)


def ownership(path):
    found = path.stat()
    return found.st_uid, found.st_gid, stat.S_IMODE(found.st_mode)


def test_the_package_has_the_version_and_dependencies_that_can_be_met(deb):
    version, depends = (run("dpkg-deb", "--field", deb, field).strip() for field in ("Version", "Depends"))
    assert run(DOORWARD, "--version").split() == ["doorward", version.replace("~", "-")]
    assert depends.startswith("libc6 (>= ")
    run("dpkg-checkbuilddeps", "-I", "-d", depends, os.devnull)


def test_installing_makes_the_user_and_its_folders_and_enables_nothing(system):
    user, group, shell = system.user()
    assert 0 < user < 1000
    assert shell.endswith("/nologin")
    assert ownership(system.data) == (user, group, 0o700)
    assert ownership(system.config) == (0, group, 0o750)
    assert ownership(system.binary) == (0, 0, 0o755)
    assert filecmp.cmp(system.binary, DOORWARD, shallow=False)
    assert list(system.config.iterdir()) == []
    units = run("systemctl", f"--root={system.root}", "--no-legend", "list-unit-files")
    assert units.split()[:2] == [UNIT.name, "disabled"]
    share = system.root / "usr/share"
    assert "server" in json.loads((share / "doorward/doorward.schema.json").read_text())["properties"]
    for name in ("copyright", "README.Debian", "docs/reference/settings.md", "config/one-app.toml"):
        assert ownership(share / "doc/doorward" / name) == (0, 0, 0o644)


def test_the_package_has_the_licences_of_its_crates(system):
    text = gzip.decompress((system.root / "usr/share/doc/doorward/crate-licences.gz").read_bytes()).decode()
    sections = dict(section.split(": ", 1) for section in re.split(r"^==== ", text, flags=re.MULTILINE)[1:])
    tree = run("cargo", "tree", "--locked", "--quiet", "--edges=normal", "--prefix=none", cwd=ROOT)
    linked = {f"{name}-{version}" for name, version in re.findall(r"^(\S+) v(\S+)", tree, re.MULTILINE)[1:]}
    assert linked - set(sections) == set()
    [hyper] = (section for crate, section in sections.items() if re.match(r"hyper-\d", crate))
    assert "Permission is hereby granted" in hyper


def test_the_units_check_passes_the_example(system):
    system.configure()
    line = re.search(r"^ExecReload=(.*)", UNIT.read_text(), re.MULTILINE)[1]
    words = [f"{system.root}{word}" if word.startswith("/") else word for word in shlex.split(line)]
    report = run(*words)
    assert "https://auth.example.com/.doorward/oidc/corp/callback" in report
    assert "warning" not in report


def test_the_packages_binary_runs(system, tmp_path):
    runs_by_itself(system.binary, tmp_path / "elsewhere")


def test_the_completions_load_in_bash(system):
    share = system.root / "usr/share"
    script = """
        source "$1"
        [[ $(complete -p doorward) =~ -F\\ ([^ ]+) ]]
        COMP_WORDS=(doorward requests app) COMP_CWORD=2
        "${BASH_REMATCH[1]}" doorward app requests
        echo "${COMPREPLY[@]}"
    """
    assert run("bash", "--norc", "-c", script, "bash", share / "bash-completion/completions/doorward") == "approve\n"
    assert (share / "zsh/vendor-completions/_doorward").read_text().startswith("#compdef doorward")
    assert "complete -c doorward" in (share / "fish/vendor_completions.d/doorward.fish").read_text()


def test_an_upgrade_and_a_purge_keep_the_data_and_the_configuration(system, deb):
    system.configure()
    (system.data / "doorward.db").write_text("grants")
    user, config = system.user(), (system.config / "doorward.toml").read_text()
    run("systemctl", f"--root={system.root}", "enable", UNIT.name)
    link = system.root / "etc/systemd/system/multi-user.target.wants" / UNIT.name

    assert "not configured yet" not in system.dpkg("--install", deb)
    assert link.is_symlink()
    system.dpkg("--remove", "doorward")
    assert [path for path in (system.root / "usr").rglob("*") if path.is_file()] == []
    assert "kept /var/lib/doorward" in system.dpkg("--purge", "doorward")

    assert not link.is_symlink()
    assert (system.data / "doorward.db").read_text() == "grants"
    assert (system.config / "doorward.toml").read_text() == config
    assert system.user() == user


def test_a_purge_takes_the_folders_if_they_were_never_used(system):
    system.dpkg("--purge", "doorward")
    assert not system.config.exists()
    assert not system.data.exists()


@contextmanager
def borrowed_target():
    """Puts the debug build back afterwards, and removes what was compiled of doorward meanwhile."""
    debug = TARGET / "debug"

    def compiled():
        return {*debug.glob("deps/*doorward-*"), *debug.glob(".fingerprint/doorward-*")}

    binary, kept, before = debug / "doorward", debug / "doorward.kept", compiled()
    kept.unlink(missing_ok=True)
    kept.hardlink_to(binary)
    try:
        yield
    finally:
        kept.replace(binary)
        # A rename does nothing if both names are of one file.
        kept.unlink(missing_ok=True)
        for path in compiled() - before:
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def cargo_install(folder, source, *words):
    """Installs from `source`, which is then deleted, so that the binary can lean on nothing in it."""
    options = [
        # The dev-dependencies turn this on, and without it all that uses the crate would be compiled again.
        "--features=http-body-util/channel",
        # Cargo names what it compiles by the profile, not by the folder. With the checkout's own profile, it could
        # take the checkout's build for this one, or overwrite it.
        "--config=profile.dev.package.doorward.codegen-units=64",
        "--config=profile.dev.package.doorward.incremental=false",
    ]
    command = ["cargo", "install", "--locked", "--debug", "--color=never", "--root", folder / "root", *options, *words]
    with borrowed_target():
        log = run(*command, cwd=folder, timeout=1800, CARGO_TARGET_DIR=TARGET)
    print(log)
    # A repository is compiled in a clone that bears its name.
    assert re.search(rf"Compiling doorward \S+ \(.*/{re.escape(source.name)}", log), log
    shutil.rmtree(source)
    return folder / "root/bin/doorward"


def test_cargo_installs_it_from_git(tmp_path):
    # This takes the files as they are now, since a checkout may have uncommitted changes, or no full history.
    source = tmp_path / "doorward-install-test"
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    git = ["git", "-c", "user.name=The doorward project", "-c", "user.email=doorward@example.com"]
    for words in (["init"], ["add", "--all", "--force"], ["commit", "--no-gpg-sign", "--message=Snapshot"]):
        run(*git, *words, cwd=source)
    try:
        binary = cargo_install(tmp_path, source, "--git", source.as_uri(), "doorward")
    finally:
        for clone in Path(os.environ.get("CARGO_HOME", Path.home() / ".cargo")).glob(f"git/*/{source.name}-*"):
            shutil.rmtree(clone)
    runs_by_itself(binary, tmp_path / "elsewhere")


def test_cargo_installs_it_from_its_crate(tmp_path):
    run("cargo", "package", "--locked", "--no-verify", "--allow-dirty", "--target-dir", tmp_path, cwd=ROOT, timeout=600)
    [crate] = tmp_path.glob("package/*.crate")
    with tarfile.open(crate) as archive:
        assert [name for name in archive.getnames() if name.endswith(".key") or "node_modules" in name] == []
    # With the time of unpacking on each file, nothing that an earlier run compiled can pass for fresh.
    run("tar", "--extract", "--touch", "--file", crate, cwd=tmp_path)
    source = tmp_path / crate.stem
    runs_by_itself(cargo_install(tmp_path, source, "--path", source), tmp_path / "elsewhere")
