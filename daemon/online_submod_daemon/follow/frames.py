"""The prefix that names a record's schema: a 0 and an id of 4 bytes, or a 1 and a GUID of 16."""

MAGIC = (b"\x00", b"\x01")
APICURIO_SETTINGS = (
    "have the topic written anew with apicurio.registry.as-confluent=true, "
    "apicurio.registry.use-id=contentId and apicurio.registry.headers.enabled=false"
)


def has_frame(data: bytes) -> bool:
    """Whether `data` starts with a valid prefix, as opposed to being arbitrary binary data."""
    if data.startswith(b"\x01"):
        return len(data) >= 17
    return (data.startswith(b"\x00") and _is_id(data[1:5])) or has_long_id(data)


def has_long_id(data: bytes) -> bool:
    """Whether the prefix has Apicurio's own id of 8 bytes, of which the first 4 are zeros."""
    return data.startswith(bytes(5)) and _is_id(data[5:9])


def _is_id(data: bytes) -> bool:
    return len(data) == 4 and int.from_bytes(data, signed=True) > 0
