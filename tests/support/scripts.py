"""A student's project: a small Keras model, and the script that drives it."""

import textwrap

import numpy as np

from tests.support.keras_pairs import write_dense_pair

DRIVE = """
import base64
from io import BytesIO

import cv2
import numpy as np
import socketio
from keras.models import load_model
from PIL import Image

import utils

open("ran", "w")
sio = socketio.Server()


def prepare(image):
{preparation}


@sio.on("telemetry")
def telemetry(sid, data):
    image = Image.open(BytesIO(base64.b64decode(data["image"])))
    steering = {gain} * float(model.predict(np.array([prepare(image)])))
    throttle = 1.0 - float(data["speed"]) / {mph}
    sio.emit("steer", data={{"steering_angle": str(steering), "throttle": str(throttle)}})


if __name__ == "__main__":
    model = load_model("model.h5")
"""


def write_script(path, preparation, gain=1, mph=10):
    body = textwrap.indent(textwrap.dedent(preparation).strip(), "    ")
    path.write_text(DRIVE.format(preparation=body, gain=gain, mph=mph))


def write_project(folder, preparation, **script):
    """Return the model's file, and its weights. It takes 16x32 images."""
    folder.mkdir(parents=True)
    weights = np.random.default_rng(0).normal(0, 0.004, 16 * 32 * 3)
    write_dense_pair(folder / "model", weights)
    write_script(folder / "drive.py", preparation, **script)
    return folder / "model.json", weights
