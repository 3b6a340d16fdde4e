"""Plan a power grid for large loads: what to order, where and when.

`__init__.pyi` lists the public API. Each name loads on first use, so that `largeloads --help`
need not wait for PyPSA.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
