"""An S3 server on loopback, which a test can make fail."""

import io
import threading

from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import WSGIRequestHandler, make_server
from werkzeug.wrappers import Request, Response

KEY_ID, SECRET = "dummy-key-id", "dummy-secret-key"


def error(status, code):
    body = f"<Error><Code>{code}</Code><AWSAccessKeyId>{KEY_ID}</AWSAccessKeyId></Error>"
    return Response(body, status)


class Quiet(WSGIRequestHandler):
    def log(self, *args):
        pass


class Server:
    """`fault(method, serve)` may answer in moto's place, before or after calling `serve()`."""

    def __init__(self):
        self.fault, self.uploads, self.requests = None, 0, []
        self._moto, self._turn = DomainDispatcherApplication(create_backend_app), threading.Lock()
        self._server = make_server("127.0.0.1", 0, self._answer, True, request_handler=Quiet)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{self._server.port}"
        self.environment = {
            "AWS_ACCESS_KEY_ID": KEY_ID,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": self.endpoint,
            "NO_PROXY": "127.0.0.1",
        }

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, environ, start_response):
        request = Request(environ)
        environ["wsgi.input"] = io.BytesIO(request.get_data())
        self.requests.append(request)

        def serve():
            with self._turn:  # S3 checks a condition and writes in one step; moto does not
                self.uploads += environ["REQUEST_METHOD"] == "PUT"
                return Response.from_app(self._moto, environ, buffered=True)

        response = self.fault(environ["REQUEST_METHOD"], serve) if self.fault else None
        if response is None:
            response = serve()
        return response(environ, start_response)
