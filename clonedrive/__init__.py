"""Train a network to steer in Udacity's simulator, and let it drive. See docs/python.md.

`__init__.pyi` lists the public Python interface. All else, here and in the other packages, is
internal. Each name is imported on first use, so that importing this package costs nothing.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
