"""A recipe's network in Keras, for the layers that the compared recipes use."""

from typing import Any

import keras
from keras import layers


def build(recipe: dict[str, Any]) -> Any:
    window = recipe["input"]
    network = recipe["network"]
    stack = [
        keras.Input((160, 320, 3)),
        layers.Cropping2D(((window["crop_top"], window["crop_bottom"]), (0, 0))),
    ]
    if window["width"] != 320:
        stack.append(layers.AveragePooling2D(320 // window["width"]))
    stack.append(layers.Rescaling(1 / 127.5, -1))
    for layer in network["layers"]:
        if layer["type"] == "conv":
            padding = "valid" if layer["padding"] == "none" else "same"
            stack.append(layers.Conv2D(layer["filters"], layer["kernel"], layer["stride"], padding))
            if network["batch_norm"]:
                stack.append(layers.BatchNormalization())
            stack.append(layers.ReLU())
        elif layer["type"] == "dense":
            stack += [layers.Flatten(), layers.Dense(layer["units"], activation="relu")]
        elif layer["type"] == "noise":
            stack.append(layers.GaussianNoise(layer["deviation"]))
        else:
            stack.append(layers.GaussianDropout(layer["rate"]))
    return keras.Sequential([*stack, layers.Dense(1)])
