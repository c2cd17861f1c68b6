package api

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// strictJSON is a connect.Codec of that name. Unlike Connect's own it refuses
// an unknown field, so that a mistyped dryRun moves no traffic, and it writes
// zero values, so that version 0 shows.
type strictJSON string

func (name strictJSON) Name() string { return string(name) }

func (strictJSON) Marshal(v any) ([]byte, error) {
	m, ok := v.(proto.Message)
	if !ok {
		return nil, fmt.Errorf("%T is not a message", v)
	}
	return protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(m)
}

func (strictJSON) Unmarshal(data []byte, v any) error {
	m, ok := v.(proto.Message)
	if !ok {
		return fmt.Errorf("%T is not a message", v)
	}
	if len(data) == 0 {
		return nil
	}
	return protojson.Unmarshal(data, m)
}
