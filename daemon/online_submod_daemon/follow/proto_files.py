"""Build a Protobuf schema from what a registry gives: a descriptor in base64, or .proto text."""

import base64
import functools
import importlib
import importlib.util
import pkgutil
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool

COMPILE_TIMEOUT_S = 60

# A registry leaves out the files that these packages hold.
_CONFLUENT = "confluent_kafka.schema_registry.confluent"
_WELL_KNOWN = ["google.protobuf", "google.type"]
_WELL_KNOWN += [_CONFLUENT, f"{_CONFLUENT}.type", f"{_CONFLUENT}.types"]
_BASE64 = re.compile(r"[A-Za-z0-9+/=\r\n]+")
# Confluent's Java serializers spell out a map's entry type with the option `map_entry`, which
# protoc forbids in text. It is swapped for this harmless option, and swapped back after compiling.
_MAP_ENTRY = re.compile(r"\boption\s+map_entry\b")
_CARRIER = "no_standard_descriptor_accessor"


def file_descriptor(text: str, imports: Mapping[str, str]) -> Any:
    """Build a schema. `imports` has each imported file's text by name, dependencies first."""
    files = dict(_well_known())
    for name, each in (*imports.items(), ("record", text)):
        if _BASE64.fullmatch(each):
            files[name] = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(each))
        else:
            files[name] = _compiled(each, files.values())
        files[name].name = name
    pool = descriptor_pool.DescriptorPool()

    def add(file: Any) -> None:
        for needed in file.dependency:
            if needed in files:
                add(files.pop(needed))
        pool.Add(file)

    add(files.pop("record"))
    return pool.FindFileByName("record")


@functools.cache
def _well_known() -> dict[str, Any]:
    files = (
        importlib.import_module(f"{package}.{module.name}").DESCRIPTOR
        for package in _WELL_KNOWN
        for module in pkgutil.iter_modules(importlib.import_module(package).__path__)
        if module.name.endswith("_pb2")
    )
    parse = descriptor_pb2.FileDescriptorProto.FromString
    return {file.name: parse(file.serialized_pb) for file in files}


def _compiled(text: str, known: Iterable[Any]) -> Any:
    """Compile .proto text. protoc runs as a process, since it reports errors only on stderr."""
    if importlib.util.find_spec("grpc_tools") is None:
        raise ImportError(".proto text needs an extra: pip install 'online-submod[registry]'")
    if "(confluent." in text and "confluent/meta.proto" not in text:  # Registries imply it.
        text += '\nimport "confluent/meta.proto";'
    text, spelt_out_maps = _MAP_ENTRY.subn(f"option {_CARRIER}", text)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "registered-schema").write_text(text, encoding="utf-8")
        (folder / "in").write_bytes(
            descriptor_pb2.FileDescriptorSet(file=known).SerializeToString()
        )
        command = [sys.executable, "-m", "grpc_tools.protoc", "--proto_path=."]
        command += ["--descriptor_set_in=in", "--descriptor_set_out=out", "registered-schema"]
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=COMPILE_TIMEOUT_S)
        if done.returncode:
            raise ValueError(done.stderr.decode(errors="replace"))
        [file] = descriptor_pb2.FileDescriptorSet.FromString((folder / "out").read_bytes()).file
    if spelt_out_maps:
        _mark_maps(file.message_type)
    return file


def _mark_maps(kinds: Iterable[Any]) -> None:
    for kind in kinds:
        if getattr(kind.options, _CARRIER):
            kind.options.map_entry = True
        _mark_maps(kind.nested_type)
