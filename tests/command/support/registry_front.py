"""Stands before a real registry, and behaves as hosted ones do.

It wants tokens with the right scopes, gives lists in pages of two, refuses large requests, and wants
chunks of 5 MiB. Flags: `no-catalogue`, `no-links`, and `stale-tags`, with which no tag is listed.

Usage: registry_front.py PORT REGISTRY-PORT [FLAG]...
"""

import http.client
import json
import re
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

PORT, REGISTRY, FLAGS = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]
LEAST_CHUNK, LARGEST_REQUEST = 5 << 20, 6 << 20
short_chunks = set()


class Front(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def answer(self, status, body=b"", headers=()):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in [*headers, ("Content-Length", len(body))]:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def token(self, query, body):
        form = parse_qs(body.decode())
        if form.get("grant_type") == ["refresh_token"] and form["refresh_token"] == ["identity"]:
            self.answer(200, {"access_token": form["scope"][0]})
        elif self.headers["Authorization"] == "Basic YW5uOnNlY3JldA==":
            self.answer(200, {"token": " ".join(query["scope"])})
        else:
            self.answer(401)

    def forward(self, path, body):
        registry = http.client.HTTPConnection("127.0.0.1", REGISTRY)
        registry.request(self.command, path, body, dict(self.headers))
        reply = registry.getresponse()
        location = [("Location", it) for it in reply.headers.get_all("Location", [])]
        return reply.status, reply.read(), [*location, ("OCI-Chunk-Min-Length", LEAST_CHUNK)]

    def page(self, path, query):
        status, body, _ = self.forward(path, b"")
        if status != 200:
            return self.answer(status, body)
        key = "tags" if path.endswith("/list") else "repositories"
        names = [] if "stale-tags" in FLAGS else sorted(json.loads(body)[key])
        has_links = "no-links" not in FLAGS
        after = query.get("cursor" if has_links else "last", [""])[0]
        rest = [name for name in names if name > after]
        links = [("Link", f'<{path}?cursor={name}>; rel="next"') for name in rest[1:-1][:1]]
        self.answer(200, {key: rest[:2]}, links if has_links else [])

    def serve(self):
        path, query = urlsplit(self.path).path, parse_qs(urlsplit(self.path).query)
        body = self.rfile.read(int(self.headers["Content-Length"] or 0))
        if path == "/token":
            return self.token(query, body)
        named = re.match("/v2/(.*)/(tags|manifests|blobs)/", path)
        needed = f"repository:{named[1]}:pull" if named else "registry:catalog:*"
        needed += "" if self.command == "GET" else ",push"
        if needed not in (self.headers["Authorization"] or ""):
            challenge = f'Bearer realm="http://127.0.0.1:{PORT}/token",service="front"'
            return self.answer(401, headers=[("WWW-Authenticate", challenge)])
        if not named and "no-catalogue" in FLAGS:
            return self.answer(404)
        if not named or named[2] == "tags":
            return self.page(path, query)
        if len(body) > LARGEST_REQUEST:
            return self.answer(413)
        if self.command == "PATCH" and path in short_chunks:
            return self.answer(416)
        if self.command == "PATCH" and len(body) < LEAST_CHUNK:
            short_chunks.add(path)
        self.answer(*self.forward(self.path, body))

    do_GET = do_POST = do_PUT = do_PATCH = serve


ThreadingHTTPServer(("127.0.0.1", PORT), Front).serve_forever()
