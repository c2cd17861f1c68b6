package api

import "google.golang.org/protobuf/encoding/protojson"

// strictJSON is a connect.Codec of that name. Unlike Connect's own it refuses
// an unknown field, so that a mistyped dryRun moves no traffic, and it writes
// zero values, so that version 0 shows.
type strictJSON string

func (name strictJSON) Name() string { return string(name) }

func (strictJSON) Marshal(v any) ([]byte, error) {
	m, err := asMessage(v)
	if err != nil {
		return nil, err
	}
	return protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(m)
}

func (strictJSON) Unmarshal(data []byte, v any) error {
	m, err := asMessage(v)
	if err != nil {
		return err
	}
	if len(data) == 0 {
		return nil
	}
	if jsonWeight(data) > maxWeight {
		return errTooHeavy
	}
	return protojson.Unmarshal(data, m)
}
