"""An S3 server on loopback. Import both fixtures: `from tests.s3_server import s3, s3_endpoint`."""

import itertools
import logging
import os
import threading
from dataclasses import dataclass, field

import pytest

_BUCKET_NUMBERS = itertools.count()


@dataclass
class Server:
    """Moto behind a front that records requests, and fails as many of them as a test asks."""

    url: str = ""
    requests: list = field(default_factory=list)  # (method, path, Range header, signed)
    failures_left: int = 0


@dataclass
class Bucket:
    url: str  # s3://name
    storage_options: dict
    fs: object
    server: Server

    def upload(self, path, key=None):
        """Copy a file or folder in, readable by anyone, and return its URL."""
        url = f"{self.url}/{key or path.name}"
        files = [path] if path.is_file() else [p for p in path.rglob("*") if p.is_file()]
        for file in files:
            inside = "" if file == path else "/" + file.relative_to(path).as_posix()
            self.fs.pipe_file(url + inside, file.read_bytes(), ACL="public-read")
        return url


@pytest.fixture(scope="session")
def s3_endpoint():
    from moto.server import create_backend_app
    from werkzeug.serving import make_server

    server, moto = Server(), create_backend_app("s3")

    def front(environ, start_response):
        method, path = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        signed = "HTTP_AUTHORIZATION" in environ
        server.requests.append((method, path, environ.get("HTTP_RANGE"), signed))
        if server.failures_left > 0:
            server.failures_left -= 1
            start_response("503 Service Unavailable", [("Content-Type", "application/xml")])
            return [b"<Error><Code>ServiceUnavailable</Code><Message>busy</Message></Error>"]
        return moto(environ, start_response)

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    listener = make_server("127.0.0.1", 0, front, threaded=True)
    server.url = f"http://127.0.0.1:{listener.server_port}"
    thread = threading.Thread(target=listener.serve_forever, daemon=True)
    thread.start()
    yield server
    listener.shutdown()
    thread.join()


@pytest.fixture
def s3(s3_endpoint, monkeypatch):
    """A new public bucket. The environment points this process and its children at it alone."""
    import s3fs

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    environment = {
        "AWS_ENDPOINT_URL": s3_endpoint.url,
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    s3_endpoint.failures_left = 0
    options = {"endpoint_url": s3_endpoint.url, "key": "testing", "secret": "testing"}
    fs = s3fs.S3FileSystem(**options, use_listings_cache=False)
    name = f"bucket-{next(_BUCKET_NUMBERS)}"
    fs.call_s3("create_bucket", Bucket=name, ACL="public-read")
    s3_endpoint.requests.clear()
    return Bucket(f"s3://{name}", options, fs, s3_endpoint)
