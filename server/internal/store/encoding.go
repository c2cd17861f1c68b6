package store

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"google.golang.org/protobuf/proto"
)

// format numbers the meaning of stored messages. Raise it with any change that
// an older controller would misread or drop.
const format = 1

// A sealed message is a CRC-32C of the rest, the format, and the protobuf.
const (
	checksumSize = 4
	headerSize   = checksumSize + 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func seal(m proto.Message) ([]byte, error) {
	data, err := proto.MarshalOptions{Deterministic: true}.MarshalAppend(make([]byte, headerSize), m)
	if err != nil {
		return nil, err
	}
	binary.BigEndian.PutUint32(data[checksumSize:], format)
	binary.BigEndian.PutUint32(data, crc32.Checksum(data[checksumSize:], castagnoli))
	return data, nil
}

// checksumOf returns the checksum that a sealed message claims, or 0 for none.
func checksumOf(sealed []byte) uint32 {
	if len(sealed) < headerSize {
		return 0
	}
	return binary.BigEndian.Uint32(sealed)
}

func unseal(sealed []byte, into proto.Message) error {
	if len(sealed) < headerSize || checksumOf(sealed) != crc32.Checksum(sealed[checksumSize:], castagnoli) {
		return damaged("wrong checksum")
	}
	if found := binary.BigEndian.Uint32(sealed[checksumSize:]); found > format {
		return fmt.Errorf("%w (format %d; this one reads up to %d): upgrade mpte", ErrNewer, found, format)
	}
	if err := proto.Unmarshal(sealed[headerSize:], into); err != nil {
		return damaged(err.Error())
	}
	return nil
}

func damaged(how string) error { return fmt.Errorf("%w (%s)", ErrDamaged, how) }
