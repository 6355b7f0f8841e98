"""A relay in front of a server, which can change what passes and cut a replica's link."""

import contextlib
import select
import socket
import threading


class Relay:
    """Passes on `to_server(data)` and `to_client(data)`. A replica's connection is closed once it
    has been given the next of `cuts` bytes."""

    def __init__(self, server, to_server=bytes, to_client=bytes, cuts=()):
        self.address, self.cuts = ("127.0.0.1", server.port), iter(cuts)
        self.to_server, self.to_client = to_server, to_client
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self.listener.accept()
                threading.Thread(target=self.serve, args=[client], daemon=True).start()

    def serve(self, client):
        left = float("inf")
        with client, socket.create_connection(self.address) as upstream:
            while left > 0:
                ready = select.select([client, upstream], [], [])[0][0]
                if not (data := ready.recv(min(left, 1 << 20))):
                    return
                if ready is client:
                    left = next(self.cuts, left) if b"PSYNC" in data else left
                    upstream.sendall(self.to_server(data))
                else:
                    left -= len(data)
                    client.sendall(self.to_client(data))

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
