"""Which part of a model goes into the Keras file, and what is left for a script to do."""

from collections.abc import Iterator
from typing import NamedTuple

import onnx

from clonedrive_core.model_file.contract import INPUT_NAME
from clonedrive_core.model_file.metadata import IMPORT_KEY
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX
from clonedrive_trainer.graphs.builder import INCLUDED_PREFIX
from clonedrive_trainer.graphs.colours import AFTER_RESIZING
from clonedrive_trainer.importing.imported import Imported
from clonedrive_trainer.importing.preprocessing import Preprocessing
from clonedrive_trainer.importing.steps import Affine
from clonedrive_trainer.keras_export.layers import KerasNetwork
from clonedrive_trainer.keras_export.translation import Translation

_AS_IT_COMES = (
    "pass the whole RGB frame as it comes, from 0 to 255, and do nothing else to it. Udacity's"
    " drive.py does just that"
)


class Exported(NamedTuple):
    network: KerasNetwork
    script_must: list[str]


def export(model: onnx.ModelProto) -> Exported:
    graph = model.graph
    is_imported = any(entry.key == IMPORT_KEY for entry in model.metadata_props)
    wraps_one_of_ours = any(INCLUDED_PREFIX + INPUT_NAME in node.output for node in graph.node)
    if not is_imported or wraps_one_of_ours:
        network = Translation(model).network([graph.input[0].name], [graph.output[0].name])
        return Exported(network, [_AS_IT_COMES])
    try:
        imported = Imported(model)
        is_scale_inside = _is_scale_inside(imported)
        inputs = [imported.end_of_script(scales=not is_scale_inside)]
    except UserError as error:
        raise UserError(f"{error}. Import it again, from the file that it came from") from error
    if imported.flags.speed_input is not None:
        inputs.append(next(node.output[0] for node in graph.node if node.op_type == "Expand"))
    network = Translation(model).network(inputs, _own_outputs(graph))
    steps = list(_steps_on_the_frame(imported, is_scale_inside)) or [_AS_IT_COMES]
    return Exported(network, [*steps, *_steps_on_the_answer(imported.flags)])


def _is_scale_inside(imported: Imported) -> bool:
    """Tell whether the network scales its own input.

    Where an earlier release did not say, the graph usually does.
    """
    if imported.is_scale_inside is not None:
        return imported.is_scale_inside
    flags = imported.flags
    if flags.scale is None or imported.source.lower().endswith(".onnx"):
        return not imported.is_scaled_first
    if not imported.is_scaled_first:
        return True
    # Either a script scaled, or --scale stood for a first Lambda. A script that did nothing else
    # most likely did not scale either.
    if not (flags.crop or flags.color or imported.size != (HEIGHT_PX, WIDTH_PX)):
        raise UserError(
            "an earlier release imported it, and did not note whether its script or its Lambda"
            " scaled the frame"
        )
    return False


def _own_outputs(graph: onnx.GraphProto) -> list[str]:
    """Return the network's own outputs.

    `import` joins the network's outputs in a Concat, and only then picks and rescales.
    """
    made_by = {name: node for node in graph.node for name in node.output}
    joining = next(node for node in reversed(graph.node) if node.op_type == "Concat")
    return [made_by[name].input[0] for name in joining.input]


def _steps_on_the_frame(imported: Imported, is_scale_inside: bool) -> Iterator[str]:
    flags = imported.flags
    top, bottom, left, right = (*(flags.crop or ()), 0, 0, 0, 0)[:4]
    crop = f"cut {top} rows off the top and {bottom} off the bottom"
    if left or right:
        crop += f", and {left} columns off the left and {right} off the right"
    colour = f"change from RGB to {(flags.color or 'rgb').upper()}"
    is_colour_late = flags.color in AFTER_RESIZING and not flags.color_before_resize
    height, width = flags.size if flags.crop_after_resize and flags.size else imported.size

    if any((top, bottom, left, right)) and not flags.crop_after_resize:
        yield crop
    if flags.color not in (None, "rgb") and not is_colour_late:
        yield colour
    blur = f"blur with a Gaussian of {flags.blur}x{flags.blur}"
    if flags.blur > 1 and not flags.blur_after_resize:
        yield blur
    if flags.crop_after_resize or imported.size != flags.cropped_size:
        yield f"resize to {height} rows by {width} columns ({flags.resize})"
    if flags.crop_after_resize:
        yield crop
    if flags.blur > 1 and flags.blur_after_resize:
        yield blur
    if is_colour_late:
        yield colour
    if not is_scale_inside and flags.input_formula != Affine():
        yield f"scale each value x to {flags.input_formula}"
    if flags.mean or flags.deviation:
        yield f"take off {flags.mean or 0}, and divide by {flags.deviation or 1}"
    if flags.reshape_channels:
        yield "reshape it to colours first, and then transpose it to colours last"


def _steps_on_the_answer(flags: Preprocessing) -> Iterator[str]:
    if flags.speed_input is not None:
        yield "pass the speed as a second input"
    if flags.pick and flags.pick.isdecimal():
        yield f"take number {flags.pick} of its answers, counting from 0"
    elif flags.pick:
        yield f"expect only its output `{flags.pick}`"
    if flags.output_scale:
        yield f"steer by {flags.output_scale}, where y is its answer"
