"""The parts of Sparkplug B's protobuf schema that the node uses (section 6.4.1). Other fields are skipped.

It is built here, not generated, so that it suits whichever release of protobuf is installed.
"""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_Field = descriptor_pb2.FieldDescriptorProto
_VALUES = {
    "int": "uint32",
    "long": "uint64",
    "float": "float",
    "double": "double",
    "boolean": "bool",
    "string": "string",
}
_MESSAGES = {
    "PropertyValue": {"type": (1, "uint32")},
    "PropertySet": {"keys": (1, "string[]"), "values": (2, "PropertyValue[]")},
    "Metric": {
        "name": (1, "string"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
    },
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "Metric[]"), "seq": (3, "uint64")},
}
_FIRST_VALUE = {"PropertyValue": 3, "Metric": 10}
"""The number at which the `oneof value` of a message begins."""


def _add_field(message: descriptor_pb2.DescriptorProto, name: str, number: int, kind: str) -> _Field:
    label = _Field.LABEL_REPEATED if kind.endswith("[]") else _Field.LABEL_OPTIONAL
    field, kind = message.field.add(name=name, number=number, label=label), kind.removesuffix("[]")
    if kind in _MESSAGES:
        field.type, field.type_name = _Field.TYPE_MESSAGE, f".{kind}"
    else:
        field.type = _Field.Type.Value(f"TYPE_{kind.upper()}")
    return field


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for field, (number, kind) in fields.items():
            _add_field(message, field, number, kind)
        if name in _FIRST_VALUE:
            message.oneof_decl.add(name="value")
            for number, (field, kind) in enumerate(_VALUES.items(), _FIRST_VALUE[name]):
                _add_field(message, f"{field}_value", number, kind).oneof_index = 0
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()
