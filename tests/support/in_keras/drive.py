"""A script as students have it: `drive.py PORT MODEL.h5`, or a fault's name for the model."""

import base64
import io
import sys

import eventlet.wsgi
import numpy as np
import socketio
from PIL import Image

port, chosen = int(sys.argv[1]), sys.argv[2]
server = socketio.Server()
model = None
if chosen.endswith(".h5"):
    import tensorflow
    import tf_keras

    # One frame is too little to share out, and waiting threads would slow the tests beside it.
    tensorflow.config.threading.set_intra_op_parallelism_threads(1)
    tensorflow.config.threading.set_inter_op_parallelism_threads(1)
    model = tensorflow.function(tf_keras.models.load_model(chosen))
frames_seen = []


def reply(steering, throttle):
    server.emit("steer", data={"steering_angle": str(steering), "throttle": str(throttle)})


@server.on("connect")
def greet(*_):
    reply(0, 0)


@server.on("telemetry")
def answer(_, telemetry):
    frames_seen.append(None)
    if chosen == "raises" and len(frames_seen) > 5:
        raise RuntimeError
    frame = np.asarray(Image.open(io.BytesIO(base64.b64decode(telemetry["image"]))))
    steering = float(model(frame[None])[0, 0]) if model else 0.0
    throttle = 0.0 if chosen == "parked" else 0.25 + 0.2 * (25 - float(telemetry["speed"]))
    reply(steering, throttle)


listener = eventlet.listen(("127.0.0.1", port))
print("listening", flush=True)
eventlet.wsgi.server(listener, socketio.WSGIApp(server), log_output=False)
