"""What every message shares."""

from typing import Self

import msgspec

# Adding a message, or a field with a default, keeps the version. Anything else raises it.
SCHEMA_VERSION = 1


class Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="type"):
    """A record that can be published. Each subclass names its tag, which is also its topic."""

    def __deepcopy__(self, _memo: object) -> Self:
        return self


class End(Message, frozen=True, tag="end"):
    """The publisher has finished; nothing follows."""


class Heartbeat(Message, frozen=True, tag="heartbeat"):
    """The publisher's loop is turning, though it may have nothing to say."""


def topic_of(kind: type[Message]) -> bytes:
    return str(kind.__struct_config__.tag).encode()
