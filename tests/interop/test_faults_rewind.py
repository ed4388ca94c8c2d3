"""PostgreSQL is started from an older backup, under two running nodes."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest
from harness.ports import free_port
from test_nodes import Cluster

ADA, BOB, EVE, SAM = (f"{name}@example.com" for name in ("ada", "bob", "eve", "sam"))
WENT_BACK = "gone back in time"


class Server:
    """Runs a PostgreSQL of the test's own, because the test stops it."""

    def __init__(self):
        self.programs = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: float(path.parent.name))
        self.folder, self.port, self.running = Path(tempfile.mkdtemp()), free_port(), None
        self.url = f"postgres://doorward@127.0.0.1:{self.port}"
        # It refuses to run as root.
        self.owner = "postgres" if os.getuid() == 0 else None
        if self.owner:
            shutil.chown(self.folder, self.owner)
        self.control("initdb", "data", "--username=doorward", "--auth=trust", "--no-sync", "--encoding=UTF8")

    def control(self, program, data, *flags):
        command = [self.programs / program, "--pgdata", data, *flags]
        subprocess.run(command, cwd=self.folder, user=self.owner, stdout=subprocess.DEVNULL, check=True, timeout=120)

    def start(self, data):
        options = f"-p {self.port} -k {self.folder} -c listen_addresses=127.0.0.1 -c fsync=off"
        self.control("pg_ctl", data, "--log=log", "--wait", "--options", options, "start")
        self.running = data

    def stop(self):
        if self.running:
            self.control("pg_ctl", self.running, "--mode=immediate", "stop")
            self.running = None

    def back_up(self):
        self.control("pg_basebackup", "backup", "--dbname", self.url, "--checkpoint=fast", "--no-sync")

    def restart(self, data):
        self.stop()
        self.start(data)

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)


@pytest.fixture
def server(monkeypatch):
    with closing(Server()) as server:
        server.start("data")
        monkeypatch.setenv("TEST_POSTGRES", server.url)
        yield server


@pytest.fixture
def cluster(tmp_path, server):
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack).start()


@contextmanager
def paused(nodes):
    """Pauses the nodes, so that none sees the store while its counter is behind."""
    try:
        for node in nodes:
            node.process.send_signal(signal.SIGSTOP)
            os.waitid(os.P_PID, node.process.pid, os.WSTOPPED | os.WNOWAIT)
        yield
    finally:
        for node in nodes:
            node.process.send_signal(signal.SIGCONT)


def revoke(cluster, email):
    cluster.one.command("sessions", "revoke", "--user", email)


def admitted_everywhere(cluster, *emails):
    visitors = [cluster.signed_in(email) for email in emails]
    for visitor in visitors:
        cluster.comes_to(visitor, 200)
    return visitors


@pytest.mark.parametrize("later_revocations", [[], [SAM]], ids=["counter is the same", "counter is ahead"])
def test_a_revocation_right_after_a_restore_holds_on_every_node(server, cluster, later_revocations):
    ada, bob, eve, _ = admitted_everywhere(cluster, ADA, BOB, EVE, SAM)
    server.back_up()
    revoke(cluster, EVE)
    cluster.comes_to(eve, 401)
    # Both nodes have Bob's session in memory.
    cluster.comes_to(bob, 200)

    with paused(cluster.nodes):
        server.restart("backup")
        for email in (BOB, *later_revocations):
            revoke(cluster, email)

    cluster.comes_to(bob, 401)
    cluster.comes_to(ada, 200)
    for node in cluster.nodes:
        node.logged(WENT_BACK)
    admitted_everywhere(cluster, BOB)


def test_a_plain_restart_is_not_taken_for_a_restore(server, cluster):
    ada, bob = admitted_everywhere(cluster, ADA, BOB)
    with paused(cluster.nodes):
        server.restart("data")
        revoke(cluster, BOB)

    cluster.comes_to(bob, 401)
    cluster.comes_to(ada, 200)
    for node in cluster.nodes:
        assert not node.lines(WENT_BACK)
