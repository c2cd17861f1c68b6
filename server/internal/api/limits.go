package api

import (
	"bytes"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

const (
	// The limits on a request, before and after it is decompressed. A backup of the largest network needs the second.
	maxCallBytes    = 32 << 20
	maxRestoreBytes = 256 << 20

	maxTunnels = 100_000
	// maxPreviews keeps readers from taking the processors that a repair needs.
	maxPreviews = 2

	// Two bytes on the wire can ask for a struct of hundreds, so a request is
	// weighed before it is decoded. A value weighs 1.
	maxWeight     = 5_000_000
	messageWeight = 20
)

var errTooHeavy = errors.New("the request holds too many values: send it in parts")

func jsonWeight(data []byte) int {
	return bytes.Count(data, []byte(",")) + messageWeight*bytes.Count(data, []byte("{"))
}

// protoWeight stops at what is malformed, and leaves that to the decoder. No request's type contains itself.
func protoWeight(data []byte, message protoreflect.MessageDescriptor) int {
	weight := messageWeight
	for weight <= maxWeight {
		number, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			break
		}
		weight++
		if field := message.Fields().ByNumber(number); field != nil && kind == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(data)
			value, _ := protowire.ConsumeBytes(data[tag:])
			if field.Message() != nil {
				weight += protoWeight(value, field.Message())
			} else if field.IsPacked() {
				weight += len(value)
			}
		}
		data = data[size:]
	}
	return weight
}

// boundedProto is Connect's binary codec, with maxWeight.
type boundedProto struct{}

func (boundedProto) Name() string { return "proto" }

func (boundedProto) Marshal(v any) ([]byte, error) {
	m, err := asMessage(v)
	if err != nil {
		return nil, err
	}
	return proto.Marshal(m)
}

func (boundedProto) Unmarshal(data []byte, v any) error {
	m, err := asMessage(v)
	if err != nil {
		return err
	}
	if protoWeight(data, m.ProtoReflect().Descriptor()) > maxWeight {
		return errTooHeavy
	}
	return proto.Unmarshal(data, m)
}

func asMessage(v any) (proto.Message, error) {
	m, ok := v.(proto.Message)
	if !ok {
		return nil, fmt.Errorf("%T is not a message", v)
	}
	return m, nil
}
