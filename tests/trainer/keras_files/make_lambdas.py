"""Writes lambdas.json: the bytecode that real Pythons make of each function here.

python make_lambdas.py PYTHON...
"""

import json
import subprocess
import sys
from pathlib import Path

# Each defines f, and comes with what the reader must say of it; or after a !, why it cannot.
FUNCTIONS = {
    "f = lambda x: x / 127.5 - 1.": "x/127.5-1",
    "f = lambda x: x / 205.5 - 0.5": "x/205.5-0.5",
    "f = lambda x: (x - 128) / 128": "x/128-1",
    "f = lambda x: -0.5 + x * (1. / 255)": "x/255-0.5",
    "f = lambda x: 1 - -x * 2": "x*2+1",
    "def f(x):\n a, b = -0.5, 0.5\n return a + x * (b - a) / 255": "x/255-0.5",
    "def f(x):\n x /= 255\n x -= 0.5\n return x": "x/255-0.5",
    "f = lambda x, by=255.: x / by": "x/255",
    "f = (lambda by: lambda x: x / by)(64.)": "x/64",
    "f = lambda x: x[:, 60:-25, :, :] / 255": "crop to [60:-25, :]; x/255",
    "f = lambda x: tf.image.resize_images(x, (66, 200))": "resize to 66x200 (tf1)",
    "f = lambda x: tf.image.resize(x, size=[32, 64], method='area')": "resize to 32x64 (tf-area)",
    "def f(x):\n import tensorflow as t\n return t.image.resize_area(x, (4, 8)) / 2": (
        "resize to 4x8 (tf-area); x/2"
    ),
    "def f(x):\n from keras.backend import tf\n return tf.image.rgb_to_grayscale(x)": "to grey",
    "f = lambda x: tf.multiply(tf.atan(x), 2)": "atan(x); x*2",
    "f = lambda x: K.cast(x, 'float32') / 255": "x/255",
    "f = lambda x: x / SCALE": "!uses SCALE",
    "f = lambda x: tf.image.resize_images(x, (rows, 9))": "!uses rows",
    "f = lambda x: x * x": "!more than arithmetic",
    "f = lambda x: x / 2 if x else x": "!more than arithmetic",
    "f = lambda x: __import__('os').mkdir('ran')": "!uses __import__",
}
DUMP = """
import base64, json, marshal, sys
def dump(source):
    scope = {}
    exec(source, scope)
    f = scope["f"]
    closure = f.__closure__ and [cell.cell_contents for cell in f.__closure__]
    return [base64.b64encode(marshal.dumps(f.__code__)).decode(), f.__defaults__, closure]
print(json.dumps({"%d.%d" % sys.version_info[:2]: [dump(s) for s in json.load(sys.stdin)]}))
"""

if __name__ == "__main__":
    made, sources = {}, json.dumps(list(FUNCTIONS)).encode()
    for python in sys.argv[1:]:
        made |= json.loads(subprocess.check_output([python, "-c", DUMP], input=sources))
    lines = (f"{json.dumps(version)}: {json.dumps(codes)}" for version, codes in made.items())
    Path(__file__).with_name("lambdas.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
