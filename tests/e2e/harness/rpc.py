"""Calls the gRPC API with a stock client, which learns every message through reflection."""

import grpc
from google.protobuf import descriptor_pool, json_format, message_factory
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase


class Rpc:
    def __init__(self, address):
        self.channel = grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)])
        database = ProtoReflectionDescriptorDatabase(self.channel)
        self.pool = descriptor_pool.DescriptorPool(database)
        self.services = list(database.get_services())
        described = [name for name in self.services if not name.startswith("grpc.reflection.")]
        self.methods = {
            method.name: method for service in described for method in self.pool.FindServiceByName(service).methods
        }

    def call(self, name, key=None, request=None):
        """The request and the answer are in the proto3 JSON mapping."""
        method = self.methods[name]
        asked, answered = (message_factory.GetMessageClass(one) for one in (method.input_type, method.output_type))
        send = self.channel.unary_unary(
            f"/{method.containing_service.full_name}/{name}", asked.SerializeToString, answered.FromString
        )
        metadata = [("authorization", f"Bearer {key}")] if key else []
        answer = send(json_format.ParseDict(request or {}, asked()), metadata=metadata, timeout=60)
        return json_format.MessageToDict(answer, always_print_fields_with_no_presence=True)

    def close(self):
        self.channel.close()
