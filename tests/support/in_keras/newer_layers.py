"""Saves small models with separable convolutions and two kinds of Lambda, and their answers."""

import sys

import keras
import numpy as np
import tensorflow as tf
import tf_keras

folder = sys.argv[1]
frames = np.load(f"{folder}/frames.npy").astype("float32")


def save(name, library, *middle):
    layers = library.layers
    model = library.Sequential(
        [
            library.Input((160, 320, 3)),
            layers.Rescaling(1 / 255),
            *middle,
            layers.Flatten(),
            layers.Dense(1),
        ]
    )
    model.save(f"{folder}/{name}.h5")
    np.save(f"{folder}/{name}.npy", model.predict(frames, verbose=0))


for number, library in ((2, tf_keras), (3, keras)):
    library.utils.set_random_seed(0)
    separable = library.layers.SeparableConv2D(4, 5, 4, "same", depth_multiplier=2)
    save(f"separable{number}", library, separable)
Lambda = tf_keras.layers.Lambda
save(
    "corners",
    tf_keras,
    Lambda(lambda x: tf.compat.v1.image.resize_images(x, (16, 32), align_corners=True)),
)
save(
    "normalised",
    tf_keras,
    tf_keras.layers.AveragePooling2D(10),
    Lambda(lambda x: tf.math.l2_normalize(x, axis=-1)),
)
