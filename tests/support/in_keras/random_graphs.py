"""Seeded random graphs of the layers that the manual lists, each with Keras's own answers."""

import sys
from pathlib import Path

import keras
import numpy as np
import tf_keras

folder = Path(sys.argv[1])
frames = np.load(folder / "frames.npy").astype(np.float32)


def build(library, random):
    layers = library.layers

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def sides(most):
        return tuple(random.integers(1, most + 1, 2).tolist())

    def activation():
        names = "relu elu gelu selu tanh sigmoid softsign softplus linear"
        return pick(*names.split())

    def padding(x):
        return pick("same", "valid") if min(x.shape[1:3]) > 4 else "same"

    def branch(x):
        return layers.Conv2D(x.shape[-1], sides(3), padding="same", activation=activation())(x)

    def gate(x):
        pooled = pick(layers.GlobalAveragePooling2D, layers.GlobalMaxPooling2D)
        return layers.Dense(x.shape[-1])(pooled()(x))

    def merge(x):
        kind = pick("Add", "Multiply", "Average", "Maximum", "Minimum", "Subtract")
        parts = [
            x,
            *(pick(branch, gate)(x) for _ in range(1 if kind == "Subtract" else pick(1, 2))),
        ]
        return getattr(layers, kind)()([parts[at] for at in random.permutation(len(parts))])

    def named_inputs(x):
        inputs = {
            name: library.Input(x.shape[1:], name=name + str(random.random())[2:]) for name in "za"
        }
        inner = library.Model(inputs, layers.Subtract()([branch(inputs["z"]), inputs["a"]]))
        return inner({"a": branch(x), "z": x})

    def pooling(x):
        kind = pick(layers.MaxPooling2D, layers.AveragePooling2D)
        return kind(sides(4), strides=sides(4), padding=padding(x))(x)

    steps = [
        merge,
        merge,
        pooling,
        named_inputs,
        lambda x: layers.Conv2D(
            pick(2, 4), sides(4), sides(3), padding(x), use_bias=pick(True, False)
        )(x),
        lambda x: layers.DepthwiseConv2D(sides(3), pick(1, 2), padding(x), pick(1, 2))(x),
        lambda x: layers.Concatenate(pick(-1, 1, 2, 3))([x, branch(x)]),
        lambda x: layers.BatchNormalization(
            pick(-1, 1, 2), center=pick(True, False), scale=pick(True, False)
        )(x),
        lambda x: layers.PReLU(shared_axes=pick(None, [1, 2], [1]))(x),
        lambda x: layers.ReLU(pick(None, 0.5), pick(0.0, 0.2))(x),
        lambda x: layers.LeakyReLU(0.1)(x),
        lambda x: layers.ELU(0.5)(x),
        lambda x: layers.ZeroPadding2D((sides(2), sides(2)))(x),
        lambda x: layers.Cropping2D(((0, 1), (1, 0)))(x) if min(x.shape[1:3]) > 2 else x,
        lambda x: layers.Resizing(*sides(12), pick("bilinear", "nearest", "bicubic"))(x),
        lambda x: pick(layers.RandomContrast, layers.RandomZoom, layers.Dropout)(0.2)(x),
        lambda x: library.Sequential([layers.Conv2D(3, 1), layers.Activation(activation())])(x),
        lambda x: x * 0.5 - 0.25,
        lambda x: layers.Conv2D(3, sides(3), padding="same", dilation_rate=sides(3))(x),
        lambda x: layers.Dense(3, activation())(x),
        lambda x: layers.Permute(pick((1, 3, 2), (2, 1, 3), (3, 1, 2), (3, 2, 1)))(x),
        lambda x: layers.Subtract()([x, layers.Reshape((1, 1, -1))(gate(x))]),
    ]
    image = library.Input(frames.shape[1:])
    x = layers.AveragePooling2D((16, 24))(layers.Rescaling(1 / 127.5, -1)(image))
    x = layers.Conv2D(4, 1)(x)
    for _ in range(random.integers(2, 6)):
        x = pick(*steps)(x)
    x = pick(layers.Flatten, layers.Flatten, layers.GlobalAveragePooling2D)()(x)
    if x.shape[-1] > 2:  # Of fewer, layer norm leaves only the sign.
        x = pick(layers.LayerNormalization, layers.Identity, layers.Identity)()(x)
    model = library.Model(image, layers.Dense(1)(x))
    for weight in model.weights:
        if len(weight.shape) < 4 and "kernel" not in weight.name and "seed" not in weight.name:
            weight.assign(random.uniform(0.1, 0.9, weight.shape).astype(np.float32))
    return model


for seed in range(int(sys.argv[2])):
    library, suffix = [(keras, ".keras"), (tf_keras, ".h5"), (keras, ".keras"), (keras, ".h5")][
        seed % 4
    ]
    library.utils.set_random_seed(seed)
    model = build(library, np.random.default_rng(seed))
    try:
        model.save(folder / f"{seed}{suffix}")
    except (ValueError, TypeError, NotImplementedError):  # Keras 3 cannot write all of them as .h5.
        (folder / f"{seed}{suffix}").unlink(missing_ok=True)
        continue
    np.save(folder / f"{seed}.npy", model(frames, training=False))
