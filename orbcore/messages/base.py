"""What every message shares."""

import msgspec


class Message(msgspec.Struct, frozen=True, kw_only=True, tag_field="type"):
    """A record that can be published. Each subclass names its tag, which is also its topic."""


class End(Message, frozen=True, tag="end"):
    """The publisher has finished; nothing follows."""
