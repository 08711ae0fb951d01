"""A stand-in for a factory system, on this computer only. It refuses SN2, and keeps results in memory."""

import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

NOT_READY = {"SN2": "it has not been through optical inspection"}


class Mes(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        answer = self.route(content) if self.path == "/route" else self.keep(content)
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def route(self, board: dict) -> dict:
        return {"allowed": board["serial"] not in NOT_READY, "reason": NOT_READY.get(board["serial"])}

    def keep(self, record: dict) -> dict:
        self.server.results[record["run_id"]] = record
        self.log_message("%s is %s", record["serial"], record["outcome"])
        return {}


def serve(port: int, results: dict) -> ThreadingHTTPServer:
    server = ThreadingHTTPServer(("127.0.0.1", port), Mes)
    server.results = results
    return server


if __name__ == "__main__":
    serve(8750, {}).serve_forever()
