"""A real S3 server, moto's, on 127.0.0.1. Import the fixtures `bucket_server` and `store`, and use `store`.

While it is in use, this process and its children have that server for their endpoint and their metadata address,
dummy keys, no proxy and a cache of their own. No test may send a request for gs:// or az://.
"""

import logging
import os
import secrets
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import pytest

KEY, SECRET = "AKIADUMMYKEY", "dummy/SECRET+value"


@dataclass(frozen=True)
class Request:
    method: str  # or COPY, or LIST
    key: str
    environ: dict

    @property
    def writes(self):
        return self.method not in ("GET", "HEAD", "LIST")


class Server:
    """`hook` is called with each request and a function that serves it, and returns the answer."""

    def __init__(self):
        from moto.moto_server.werkzeug_app import create_backend_app
        from werkzeug.serving import make_server

        self.requests, self.hook = [], None
        self._moto, self._turn = create_backend_app("s3"), threading.Lock()
        self._http = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._http.server_port}"

    @contextmanager
    def running(self):
        logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
        threading.Thread(target=self._http.serve_forever, daemon=True).start()
        try:
            yield self
        finally:
            self._http.shutdown()
            self._http.server_close()

    @contextmanager
    def running_tls(self, folder):
        """The endpoint of the same store behind TLS, and the certificate of its own making."""
        from werkzeug.serving import make_server

        pair = (folder / "certificate.pem", folder / "key.pem")
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
        extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,CA:FALSE"
        command = ["openssl", *request.split(), *extensions.split(), "-out", pair[0], "-keyout", pair[1]]
        if not shutil.which("openssl"):
            pytest.skip("needs openssl")
        subprocess.run(command, check=True, capture_output=True)
        https = make_server("127.0.0.1", 0, self._answer, threaded=True, ssl_context=pair)
        threading.Thread(target=https.serve_forever, daemon=True).start()
        try:
            yield f"https://127.0.0.1:{https.server_port}", pair[0]
        finally:
            https.shutdown()
            https.server_close()

    def _answer(self, environ, start_response):
        from werkzeug import Response

        def serve():
            with self._turn:  # moto checks a condition and then writes, which S3 does in one step
                return Response.from_app(self._moto, environ, buffered=True)

        method = "COPY" if "HTTP_X_AMZ_COPY_SOURCE" in environ else environ["REQUEST_METHOD"]
        method = "LIST" if "list-type" in environ["QUERY_STRING"] else method
        request = Request(method, environ["PATH_INFO"][1:].partition("/")[2], environ)
        self.requests.append(request)
        return (self.hook(request, serve) if self.hook else serve())(environ, start_response)

    def settings(self, cache):
        """A whole environment for a client of this server."""
        foreign = ("AWS_", "GOOGLE_", "AZURE_", "STOPTABLES_")
        kept = {k: v for k, v in os.environ.items() if not k.startswith(foreign) and not k.lower().endswith("_proxy")}
        return kept | {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_METADATA_ENDPOINT": self.endpoint,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": "us-east-1",
            "NO_PROXY": "*",
            "STOPTABLES_CACHE": str(cache),
        }


class Store:
    """A new, empty bucket, and an outsider's view of it through boto3."""

    def __init__(self, server):
        import boto3

        self.server, self.name = server, f"test-{secrets.token_hex(6)}"
        self.address = f"s3://{self.name}"
        keys = {"aws_access_key_id": KEY, "aws_secret_access_key": SECRET, "region_name": "us-east-1"}
        self.client = boto3.client("s3", endpoint_url=server.endpoint, **keys)
        self.client.create_bucket(Bucket=self.name)

    def list_keys(self, prefix=""):
        pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=self.name, Prefix=prefix)
        return sorted(one["Key"] for page in pages for one in page.get("Contents", ()))

    def read(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def write(self, key, data):
        self.client.put_object(Bucket=self.name, Key=key, Body=data)

    def delete(self, key):
        self.client.delete_object(Bucket=self.name, Key=key)

    def upload(self, folder, prefix):
        for path in folder.rglob("*"):
            if path.is_file():
                self.write(f"{prefix}/{path.relative_to(folder).as_posix()}", path.read_bytes())

    @contextmanager
    def watching(self, hook=None):
        """The requests that are made inside."""
        self.server.requests, self.server.hook = (requests := []), hook
        try:
            yield requests
        finally:
            self.server.requests, self.server.hook = [], None


def refuse(status, code):
    """An error as S3 words it, which repeats the caller's key."""
    from werkzeug import Response

    body = f"<Error><Code>{code}</Code><AWSAccessKeyId>{KEY}</AWSAccessKeyId><Message>{SECRET}</Message></Error>"
    return Response(body, status, content_type="application/xml")


def hang_up(request):
    request.environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
    return refuse(500, "NeverSent")


@pytest.fixture(scope="module")
def bucket_server():
    with Server().running() as server:
        yield server


@pytest.fixture
def store(bucket_server, tmp_path_factory, monkeypatch):
    from stoptables.store import objects

    settings = bucket_server.settings(tmp_path_factory.mktemp("cache"))
    for name in os.environ.keys() - settings.keys():
        monkeypatch.delenv(name)
    for name, value in settings.items():
        if os.environ.get(name) != value:
            monkeypatch.setenv(name, value)
    pause = timedelta(milliseconds=1)
    quick = {"max_retries": 2, "backoff": {"init_backoff": pause, "max_backoff": 2 * pause, "base": 2}}
    monkeypatch.setattr(objects, "RETRIES", objects.RETRIES | quick)
    return Store(bucket_server)
