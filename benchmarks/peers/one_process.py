"""The usual design: Socket.IO on eventlet, PIL and the model in one process.

Arguments: a port, then an ONNX file for ONNX Runtime or a recipe as JSON for Keras's `predict`.
"""

import base64
import io
import json
import sys
from collections.abc import Callable
from typing import Any

import eventlet.wsgi
import numpy as np
import socketio
from PIL import Image


def predictor(model: str) -> Callable[[np.ndarray], Any]:
    if model.endswith(".onnx"):
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # As ours.
        session = onnxruntime.InferenceSession(model, options)
        return lambda frames: session.run(None, {"image": frames})[0]
    from benchmarks.peers.keras_network import build

    network = build(json.loads(model))
    return lambda frames: network.predict(frames, verbose=0)


def serve(port: int, predict: Callable[[np.ndarray], Any]) -> None:
    server = socketio.Server(ping_interval=600, ping_timeout=600)  # A client waits its turn.

    def answer(sid: str, event: dict[str, str]) -> None:
        frame = np.asarray(Image.open(io.BytesIO(base64.b64decode(event["image"]))))
        steering = predict(frame[np.newaxis])[0, 0]
        throttle = 0.1 * (15 - float(event["speed"]))
        server.emit("steer", {"steering_angle": str(steering), "throttle": str(throttle)}, to=sid)

    server.on("telemetry", answer)
    listener = eventlet.listen(("127.0.0.1", port))
    eventlet.wsgi.server(listener, socketio.WSGIApp(server), log_output=False)


if __name__ == "__main__":
    serve(int(sys.argv[1]), predictor(sys.argv[2]))
