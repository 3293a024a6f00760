"""Tiny ONNX files whose answers are known, and files that must be refused."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from clonedrive_core.recording.frames import FRAME_SHAPE, encode_jpeg


def grey_jpeg(level=128, shape=FRAME_SHAPE):
    return encode_jpeg(np.full(shape, level, np.uint8))


def model_proto(bias=0.0, gain=0.0, shape=("N", *FRAME_SHAPE), element=TensorProto.UINT8, work=0):
    """Steers `bias + gain * mean pixel / 255`. `work` adds convolutions, to make it slow."""
    constants = {
        "axes": np.array([1, 2, 3]),
        "column": np.array([-1, 1]),
        "gain": np.float32(gain / 255),
        "bias": np.float32(bias),
    }
    nodes = [helper.make_node("Cast", ["camera"], ["x0"], to=TensorProto.FLOAT)]
    if work:
        constants["kernel"] = np.full((160, 160, 9, 1), 1e-4, np.float32)
    nodes += [
        helper.make_node("Conv", [f"x{n}", "kernel"], [f"x{n + 1}"], auto_pad="SAME_UPPER")
        for n in range(work)
    ]
    nodes += [
        helper.make_node("ReduceMean", [f"x{work}", "axes"], ["mean"]),
        helper.make_node("Reshape", ["mean", "column"], ["level"]),
        helper.make_node("Mul", ["level", "gain"], ["scaled"]),
        helper.make_node("Add", ["scaled", "bias"], ["wheel"]),
    ]
    graph = helper.make_graph(
        nodes,
        "known",
        [helper.make_tensor_value_info("camera", element, shape)],
        [helper.make_tensor_value_info("wheel", TensorProto.FLOAT, [shape[0], 1])],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in constants.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=9)


def model_bytes(*arguments, **options):
    return model_proto(*arguments, **options).SerializeToString()


def write_model(path, *arguments, **options):
    path.write_bytes(model_bytes(*arguments, **options))
    return path


def with_outside_weights(in_constant_node=False):
    model = model_proto()
    tensor = model.graph.initializer[-1]
    onnx.external_data_helper.set_external_data(tensor, "weights.bin")
    tensor.ClearField("raw_data")
    if in_constant_node:
        model.graph.node.insert(0, helper.make_node("Constant", [], [tensor.name], value=tensor))
        del model.graph.initializer[-1]
    return model.SerializeToString()


def endless_model():
    model = model_proto()
    flag, count = (
        lambda name: helper.make_tensor_value_info(name, TensorProto.BOOL, []),
        lambda name: helper.make_tensor_value_info(name, TensorProto.INT64, []),
    )
    before, after = (helper.make_tensor_value_info(n, TensorProto.FLOAT, None) for n in "ab")
    steps = [helper.make_node("Identity", ["go"], ["on"]), helper.make_node("Neg", ["a"], ["b"])]
    body = helper.make_graph(steps, "body", [count("i"), flag("go"), before], [flag("on"), after])
    model.graph.initializer.append(numpy_helper.from_array(np.array(True), "always"))
    model.graph.node[-1].output[0] = "start"
    model.graph.node.append(helper.make_node("Loop", ["", "always", "start"], ["wheel"], body=body))
    return model.SerializeToString()


# Each with words that its refusal must hold.
BAD_MODELS = {
    "empty": (b"", "not a whole ONNX"),
    "half-copied": (model_bytes(work=1)[:400_000], "not a whole ONNX"),
    "noise": (np.random.default_rng(0).bytes(5000), "not a whole ONNX"),
    "keras": (b"\x89HDF\r\n", "clonedrive import"),
    "wrong-size": (model_bytes(shape=("N", 66, 200, 3)), "uint8 [N,66,200,3]"),
    "wrong-type": (model_bytes(element=TensorProto.FLOAT), "its input is float"),
    "not-finite": (model_bytes(bias=np.nan), "not a finite number"),
    "outside-weights": (with_outside_weights(), "outside files"),
    "outside-constant": (with_outside_weights(in_constant_node=True), "outside files"),
}


def failing_model(bias=0.0, odd_level=77.0):
    """Steers `bias`, but answers NaN for `grey_jpeg(odd_level)`, which validation never shows."""
    model = model_proto(bias)
    constants = {"odd": odd_level, "margin": 0.3, "zero": 0.0}
    model.graph.initializer.extend(
        numpy_helper.from_array(np.float32(value), name) for name, value in constants.items()
    )
    model.graph.node[-1].output[0] = "sound"
    model.graph.node.extend(
        helper.make_node(operator, inputs, [output])
        for operator, inputs, output in (
            ("Sub", ["level", "odd"], "difference"),
            ("Abs", ["difference"], "distance"),
            ("Sub", ["distance", "margin"], "beyond"),
            ("Sqrt", ["beyond"], "root"),
            ("Mul", ["root", "zero"], "poison"),
            ("Add", ["sound", "poison"], "wheel"),
        )
    )
    return model.SerializeToString()
