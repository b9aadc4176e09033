"""A real PostgreSQL server on 127.0.0.1. Import the fixtures `postgres_server` and `database`, and use `database`.

`make test` provides the programs, through install_postgres.sh. The server listens only on its port, with a password.
"""

import os
import secrets
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import psycopg
import pytest

PROGRAMS = (Path(__file__).parent.parent / ".venv/postgres").resolve()
PASSWORD = "dummy/SECRET@value"


@dataclass(frozen=True)
class Database:
    port: int
    name: str

    def address(self, user="owner", password=PASSWORD):
        return f"postgresql://{user}:{quote(password, safe='')}@127.0.0.1:{self.port}/{self.name}"

    def connect(self, **options):
        return psycopg.connect(self.address(), **{"autocommit": True, **options})

    def run(self, query, parameters=None):
        with self.connect() as connection:
            cursor = connection.execute(query, parameters)
            return cursor.fetchall() if cursor.description else None


@contextmanager
def _without_settings(folder):
    """No variable or file of this machine's may send a client elsewhere."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("PG")]:
            patch.delenv(name)
        patch.setenv("PGPASSFILE", str(folder / "no-passwords"))
        patch.setenv("PGGSSENCMODE", "disable")
        yield


def _choose_account(folder):
    """How to run the programs. PostgreSQL refuses root, so for root it runs as `nobody`."""
    if os.geteuid() != 0:
        return {"cwd": folder}
    import pwd

    nobody = pwd.getpwnam("nobody")
    for path in (folder, *folder.iterdir()):
        os.chown(path, nobody.pw_uid, nobody.pw_gid)
    return {"cwd": folder, "user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def _wait_for(server, database, log):
    deadline = time.monotonic() + 60
    while server.poll() is None and time.monotonic() < deadline:
        if "ready to accept connections" in log.read_text():
            return database
        time.sleep(0.05)
    raise RuntimeError(f"PostgreSQL did not start:\n{log.read_text()}")


@contextmanager
def running_server():
    assert PROGRAMS.is_dir(), "PostgreSQL's programs are missing: run `make .venv/postgres`"
    with tempfile.TemporaryDirectory(prefix="postgres-") as name, _without_settings(folder := Path(name)):
        (folder / "password").write_text(PASSWORD)
        account = _choose_account(folder)
        setup = "-D data -U owner --pwfile password -A scram-sha-256 -E utf8 --no-locale --no-sync"
        subprocess.run([PROGRAMS / "initdb", *setup.split()], check=True, stdout=subprocess.DEVNULL, **account)
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        command = [PROGRAMS / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]
        with (folder / "log").open("w") as log, subprocess.Popen(command, stderr=log, **account) as server:
            try:
                yield _wait_for(server, Database(port, "postgres"), folder / "log")
            finally:
                server.send_signal(signal.SIGQUIT)  # with no checkpoint


@pytest.fixture(scope="module")
def postgres_server():
    with running_server() as server:
        yield server


@pytest.fixture
def database(postgres_server):
    """A new, empty database."""
    name = f"test_{secrets.token_hex(6)}"
    postgres_server.run(f"CREATE DATABASE {name}")
    yield Database(postgres_server.port, name)
    postgres_server.run(f"DROP DATABASE {name} WITH (FORCE)")  # its files are slow to remove once on the disk
