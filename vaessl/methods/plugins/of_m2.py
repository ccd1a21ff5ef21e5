"""A user's subclass of `M2` as a `Localizer`: VAE-SSL with another model or guide."""

from typing import Any, ClassVar, Literal

from vaessl.methods.base import Progress, TrainingData
from vaessl.methods.paper.objective import M2
from vaessl.methods.paper.vae_ssl import VaeSsl, VaeSslSettings
from vaessl.methods.plugins.loading import Imports


class SviSettings(VaeSslSettings):
    """The direct route knows only the paper's model, and would pass over any change."""

    inference: Literal["svi"] = "svi"
    candidates: int = 0


class M2Plugin(VaeSsl):
    method: ClassVar[Any]
    imports: ClassVar[Imports]

    def new_network(self, doas: int, pairs: int) -> M2:
        self.imports.watcher.names.add("torch")  # Its model needs that, whatever its file imports.
        network = self.method.__new__(self.method)
        own = {k: v for k, v in self.settings if k not in SviSettings.model_fields}
        vars(network).update(
            own | {key: own[key] and own[key].location() for key in self.path_settings}
        )
        with self.imports.running():
            network.__init__(doas, pairs)
        return network

    def fit(self, data: TrainingData, progress: Progress, checkpoint: bytes | None = None) -> None:
        with self.imports.running(), self.imports.watcher.fitting():
            super().fit(data, progress, checkpoint)
