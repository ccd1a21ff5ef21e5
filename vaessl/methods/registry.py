"""The name table: adding a method is one module and one row here."""

import importlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from vaessl.errors import InputError, raise_faults, unknown

if TYPE_CHECKING:
    from vaessl.methods.base import Localizer, Settings

# Named, not imported, so that listing the methods does not load torch.
METHODS = {
    "vae-ssl": "vae_ssl.localizer:VaeSsl",
    "vae-ssl-circular": "circular.localizer:CircularVaeSsl",
    "cnn": "cnn:Cnn",
    "srp-phat": "srp_phat:SrpPhat",
    "fingerprint": "fingerprint:Fingerprint",
    "music": "music:Music",
    "srp-onset": "srp_onset:SrpOnset",
    "pretrained": "pretrained.localizer:Pretrained",
}
DEFAULT_METHODS = ("vae-ssl", "vae-ssl-circular", "cnn", "srp-phat", "fingerprint")
DEFAULT_FOR_RECORDINGS = ("vae-ssl-circular",)
BASELINE = "pretrained"


def method_type(name: str) -> "type[Localizer]":
    if name not in METHODS:
        raise InputError(unknown("method", name, METHODS))
    module, attribute = METHODS[name].split(":")
    return getattr(importlib.import_module(f"vaessl.methods.{module}"), attribute)


def method_settings(name: str, given: Mapping[str, Any]) -> "Settings":
    """The method takes the settings that it has; those of other methods are passed over."""
    from vaessl.files.settings import validate

    schema = method_type(name).settings_type
    if foreign := [key for key in given if key not in schema.model_fields]:
        known = sorted({key for m in METHODS for key in method_type(m).settings_type.model_fields})
        raise_faults([unknown("setting", key, known) for key in foreign if key not in known])
    return validate(schema, {k: v for k, v in given.items() if k not in foreign}, name)
