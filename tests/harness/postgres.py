"""Makes a database on the throwaway server that .ci/with-postgres starts."""

import os
import secrets
from urllib.parse import urlsplit

from .commands import execute


class Database:
    """Starts empty. A test need not close it, since the whole server is thrown away."""

    def __init__(self) -> None:
        server = os.environ.get("TEST_POSTGRES", "")
        is_local = urlsplit(server).hostname == "127.0.0.1"
        assert is_local, "TEST_POSTGRES names no server on 127.0.0.1; run this under .ci/with-postgres"
        self._name = f"test_{secrets.token_hex(8)}"
        self._maintenance_url = f"{server}/postgres"
        _psql(self._maintenance_url, f"CREATE DATABASE {self._name}")
        self.url = f"{server}/{self._name}"
        self.secret = secrets.token_hex(32)
        # These lines belong in doorward's `[server]` table.
        self.settings = f'store = "{self.url}"\nsecret = "{self.secret}"\n'

    def contenders(self) -> int:
        """Counts the connections that hold a job lock or wait for one."""
        query = (
            "SELECT count(*) FROM pg_stat_activity "
            "WHERE datname = current_database() AND query LIKE 'SELECT pg_try_advisory_lock%'"
        )
        return int(_psql(self.url, query))

    def server_pid(self) -> int:
        """Returns the id of the server's first process, whose children do its work."""
        return int(_psql(self._maintenance_url, "SELECT pg_read_file('postmaster.pid')").split()[0])

    def close(self) -> None:
        _psql(self._maintenance_url, f"DROP DATABASE {self._name} WITH (FORCE)")


def _psql(url: str, statement: str) -> str:
    return execute("psql", "--no-psqlrc", "--no-align", "--tuples-only", "--command", statement, url).stdout
