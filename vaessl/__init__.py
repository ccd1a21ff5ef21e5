"""Sound source localization with a microphone array and very few labels.

The names in `__init__.pyi` here and in `vaessl.search` are the public interface. Each is imported
on first use, since torch and MLflow take seconds to load.
"""

import lazy_loader

__version__ = "1.0.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
