// Package mrt records what a BGP peer sends, in MRT (RFC 6396), and plays it back.
//
// It has its own small BGP session, because a full speaker parses and rewrites
// routes, and a recording is most wanted for bytes that a speaker mishandles.
package mrt

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const (
	recordHeaderSize = 12
	typeBGP4MP       = 16
	typeBGP4MPET     = 17
	subtypeMessage   = 1
	subtypeAS4       = 4
	subtypeAddPath   = 8
	subtypeAS4Path   = 9
)

var be = binary.BigEndian

// Message is a whole BGP message, and when it came if that is known.
type Message struct {
	Time time.Time
	Data []byte
}

// IsUpdate reports whether m is an UPDATE.
func (m Message) IsUpdate() bool { return m.Data[headerSize-1] == typeUpdate }

// ReadFile reads the BGP messages of an MRT file, or of a text file that holds
// them back to back in hexadecimal.
func ReadFile(path string) ([]Message, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	messages, err := Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return messages, nil
}

// Parse is ReadFile for a file's content.
func Parse(data []byte) (messages []Message, err error) {
	if bytes.HasPrefix(bytes.ToLower(bytes.TrimSpace(data[:min(len(data), 64)])), []byte("ffffffff")) {
		messages, err = parseHex(data)
	} else {
		messages, err = parseRecords(data)
	}
	if err == nil && !slices.ContainsFunc(messages, Message.IsUpdate) {
		err = errors.New("no BGP UPDATE found; use a recording of messages (BGP4MP), not a table dump")
	}
	return messages, err
}

func parseHex(text []byte) (messages []Message, err error) {
	data, err := hex.AppendDecode(nil, bytes.Join(bytes.Fields(text), nil))
	if err != nil {
		return nil, err
	}
	for r := bytes.NewReader(data); r.Len() > 0; {
		msg, err := readMessage(r)
		if err != nil {
			return nil, fmt.Errorf("message %d: %w", len(messages)+1, err)
		}
		messages = append(messages, Message{Data: msg})
	}
	return messages, nil
}

func parseRecords(data []byte) (messages []Message, err error) {
	for n := 1; len(data) > 0; n++ {
		if len(data) < recordHeaderSize || uint64(len(data)-recordHeaderSize) < uint64(be.Uint32(data[8:])) {
			return nil, fmt.Errorf("record %d is cut short, or this is not an uncompressed MRT file", n)
		}
		end := recordHeaderSize + int(be.Uint32(data[8:]))
		m, err := parseRecord(data[:end])
		if err != nil {
			return nil, fmt.Errorf("record %d: %w", n, err)
		}
		if data = data[end:]; m.Data != nil {
			messages = append(messages, m)
		}
	}
	return messages, nil
}

// parseRecord returns the zero Message for a record that is not a received message.
func parseRecord(record []byte) (m Message, err error) {
	kind, subtype, body := be.Uint16(record[4:]), be.Uint16(record[6:]), record[recordHeaderSize:]
	switch {
	case kind != typeBGP4MP && kind != typeBGP4MPET:
		return Message{}, nil
	case subtype == subtypeAddPath || subtype == subtypeAS4Path:
		return Message{}, errors.New("ADD-PATH recordings are not supported")
	case subtype != subtypeMessage && subtype != subtypeAS4:
		return Message{}, nil
	}
	start := 8 // two AS numbers, an interface index and a family
	if subtype == subtypeAS4 {
		start += 4
	}
	if kind == typeBGP4MPET {
		start += 4
	}
	if len(body) < start {
		return Message{}, io.ErrUnexpectedEOF
	}
	if m.Time = time.Unix(int64(be.Uint32(record)), 0); kind == typeBGP4MPET {
		m.Time = m.Time.Add(time.Duration(be.Uint32(body)) * time.Microsecond)
	}
	addresses := 8
	if body[start-1] == 2 {
		addresses = 32
	}
	m.Data, err = readMessage(bytes.NewReader(body[min(start+addresses, len(body)):]))
	return m, err
}

// endpoint is one side of a session.
type endpoint struct {
	asn  mpte.ASN
	addr netip.Addr
}

// record returns m as a BGP4MP_MESSAGE_AS4 record.
func record(m Message, peer, local endpoint) []byte {
	family := byte(1)
	if peer.addr.Is6() {
		family = 2
	}
	body := be.AppendUint32(be.AppendUint32(nil, uint32(peer.asn)), uint32(local.asn))
	body = slices.Concat(body, []byte{0, 0, 0, family}, peer.addr.AsSlice(), local.addr.AsSlice(), m.Data)
	header := append(be.AppendUint32(nil, uint32(m.Time.Unix())), 0, typeBGP4MP, 0, subtypeAS4)
	return append(be.AppendUint32(header, uint32(len(body))), body...)
}
