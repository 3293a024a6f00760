"""A drive.py on the given port: it greets, takes 50 ms a frame, and has no /metrics."""

import sys
import time

from websockets.sync.server import serve

STEER = '42["steer",{"steering_angle":"0","throttle":"0"}]'


def drive(socket):
    socket.send(STEER)
    for message in socket:
        if message == "2":
            socket.send("3")
        else:
            time.sleep(0.05)
            socket.send(STEER)


def refuse_pages(connection, request):
    return None if "socket.io" in request.path else connection.respond(404, "<h1>Not Found</h1>")


serve(drive, "127.0.0.1", int(sys.argv[1]), process_request=refuse_pages).serve_forever()
