"""Results as JSON."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

FORMAT = 1


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if dataclasses.is_dataclass(value):
        # Where null has a meaning of its own, a key that was not asked for is left out.
        asked = [each for each in dataclasses.fields(value) if getattr(value, each.metadata.get("with", ""), True)]
        return {each.name: _plain(getattr(value, each.name)) for each in asked}
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value


class AbstractDocument:
    """A dataclass that a command can print as one JSON document."""

    def to_dict(self) -> dict[str, Any]:
        """Plain dicts, lists and numbers, with None for anything that is not finite."""
        return {"format": FORMAT, **_plain(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)
