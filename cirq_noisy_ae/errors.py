"""The errors that this package raises on purpose."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the way out."""


class DeviceError(RuntimeError):
    """A sampler failed, or returned something that cannot be counted."""
