package nlri

import (
	"bytes"
	"cmp"
	"math"
	"net/netip"
	"slices"
)

// MaxMessageSize is the largest BGP message that every speaker accepts (RFC 4271 section 4).
const MaxMessageSize = 4096

const (
	markerSize = 16
	headerSize = markerSize + 3
	typeUpdate = 2

	flagOptional   = 0x80
	flagTransitive = 0x40
	flagExtended   = 0x10

	attrOrigin              AttributeType = 1
	attrASPath              AttributeType = 2
	attrNextHop             AttributeType = 3
	attrMED                 AttributeType = 4
	attrLocalPref           AttributeType = 5
	attrCommunities         AttributeType = 8
	attrOriginatorID        AttributeType = 9
	attrMPReach             AttributeType = 14
	attrMPUnreach           AttributeType = 15
	attrExtendedCommunities AttributeType = 16
	attrTunnelEncapsulation AttributeType = 23
	attrLinkState           AttributeType = 29
)

// Update is the content of one UPDATE message.
type Update struct {
	Routes    []Route // they share their Attributes
	Withdrawn []Key
	EndOfRIB  []Family
}

// DecodeUpdate splits an UPDATE, with its header and without ADD-PATH, into
// routes that refer to msg. It skips families that this package does not name.
func DecodeUpdate(msg []byte) (Update, error) {
	if len(msg) < headerSize || msg[headerSize-1] != typeUpdate || int(be.Uint16(msg[markerSize:])) != len(msg) {
		return Update{}, malformed("not one whole UPDATE message")
	}
	withdrawn, rest, ok1 := cutField(msg[headerSize:], 2)
	attributes, reachable, ok2 := cutField(rest, 2)
	if !ok1 || !ok2 {
		return Update{}, malformed("the lengths in an UPDATE exceed the message")
	}
	if len(withdrawn)+len(attributes)+len(reachable) == 0 {
		return Update{EndOfRIB: []Family{IPv4Unicast}}, nil
	}
	var (
		u     Update
		path  Route
		multi []Attribute
		err   error
	)
	for len(attributes) > 0 {
		var a Attribute
		if a, attributes, err = cutAttribute(attributes); err != nil {
			return Update{}, err
		}
		if a.Type == attrMPReach || a.Type == attrMPUnreach {
			multi = append(multi, a)
		} else {
			path.Attributes = append(path.Attributes, a)
		}
	}
	path.Attributes = slices.Clip(path.Attributes)
	if u.Withdrawn, err = splitNLRI(IPv4Unicast, withdrawn); err != nil {
		return Update{}, err
	}
	nextHop, _ := path.Attribute(attrNextHop)
	if err := u.announce(IPv4Unicast, nextHop, reachable, path); err != nil {
		return Update{}, err
	}
	for _, a := range multi {
		if err := u.addMultiprotocol(a, path); err != nil {
			return Update{}, err
		}
	}
	return u, nil
}

// cutField splits off a value that is preceded by its length in width bytes.
func cutField(b []byte, width int) (value, rest []byte, ok bool) {
	if len(b) < width {
		return nil, nil, false
	}
	end := width + int(number(b[:width]))
	if len(b) < end {
		return nil, nil, false
	}
	return b[width:end:end], b[end:], true
}

func cutAttribute(b []byte) (Attribute, []byte, error) {
	if len(b) < 3 {
		return Attribute{}, nil, malformed("a path attribute's header is cut short")
	}
	width := 1
	if b[0]&flagExtended != 0 {
		width = 2
	}
	value, rest, ok := cutField(b[2:], width)
	if !ok {
		return Attribute{}, nil, malformed("path attribute %d is cut short", b[1])
	}
	return Attribute{Flags: b[0] &^ flagExtended, Type: AttributeType(b[1]), Value: value}, rest, nil
}

func (u *Update) addMultiprotocol(a Attribute, path Route) error {
	if len(a.Value) < 3 {
		return malformed("path attribute %d names no family", a.Type)
	}
	family, body := Family(be.Uint16(a.Value))<<16|Family(a.Value[2]), a.Value[3:]
	if _, known := familyNames[family]; !known {
		return nil
	}
	if a.Type == attrMPUnreach {
		if len(body) == 0 && len(path.Attributes) == 0 {
			u.EndOfRIB = append(u.EndOfRIB, family)
		}
		keys, err := splitNLRI(family, body)
		u.Withdrawn = append(u.Withdrawn, keys...)
		return err
	}
	nextHop, rest, ok := cutField(body, 1)
	if !ok || len(rest) == 0 {
		return malformed("the next hop in MP_REACH_NLRI is cut short")
	}
	return u.announce(family, nextHop[:min(len(nextHop), 16)], rest[1:], path)
}

func (u *Update) announce(family Family, nextHop, nlris []byte, path Route) error {
	keys, err := splitNLRI(family, nlris)
	for _, key := range keys {
		u.Routes = append(u.Routes, Route{Key: key, NextHop: address(nextHop), Attributes: path.Attributes})
	}
	return err
}

func splitNLRI(family Family, b []byte) ([]Key, error) {
	var keys []Key
	for len(b) > 0 {
		size := 1 + (int(b[0])+7)/8
		if family == LinkState {
			if size = 4; len(b) >= size {
				size += int(be.Uint16(b[2:]))
			}
		}
		if len(b) < size {
			return nil, malformed("an NLRI of family %s is cut short", family)
		}
		keys, b = append(keys, Key{Family: family, NLRI: string(b[:size])}), b[size:]
	}
	return keys, nil
}

// EncodeUpdate returns the UPDATE that announces r to an internal peer. It adds
// ORIGIN, AS_PATH and LOCAL_PREF where r lacks them, and gives a route with no
// next hop the loopback address.
func EncodeUpdate(r Route) []byte {
	attributes := slices.Clone(r.Attributes)
	for _, a := range []Attribute{
		{flagTransitive, attrOrigin, []byte{0}},
		{flagTransitive, attrASPath, nil},
		{flagTransitive, attrLocalPref, []byte{0, 0, 0, 100}},
	} {
		if _, ok := r.attribute(a.Type); !ok {
			attributes = append(attributes, a)
		}
	}
	sortAttributes(attributes)
	loopback := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	if r.Family == IPv6Unicast {
		loopback = netip.IPv6Loopback()
	}
	nextHop := cmp.Or(r.NextHop, loopback).AsSlice()
	reach := slices.Concat(r.Family.field(), []byte{byte(len(nextHop))}, nextHop, []byte{0}, []byte(r.NLRI))
	// MP_REACH_NLRI goes first (RFC 7606 section 5.1).
	return updateMessage(slices.Insert(attributes, 0, Attribute{flagOptional, attrMPReach, reach})...)
}

// EncodeWithdrawal returns the UPDATE that withdraws a route.
func EncodeWithdrawal(key Key) []byte {
	return updateMessage(Attribute{flagOptional, attrMPUnreach, append(key.Family.field(), key.NLRI...)})
}

// EncodeEndOfRIB returns a family's End-of-RIB marker (RFC 4724 section 2).
func EncodeEndOfRIB(family Family) []byte {
	if family == IPv4Unicast {
		return updateMessage()
	}
	return EncodeWithdrawal(Key{Family: family})
}

func updateMessage(attributes ...Attribute) []byte {
	msg := append(bytes.Repeat([]byte{0xff}, markerSize), 0, 0, typeUpdate, 0, 0, 0, 0)
	start := len(msg)
	for _, a := range attributes {
		if len(a.Value) > math.MaxUint8 {
			msg = be.AppendUint16(append(msg, a.Flags|flagExtended, byte(a.Type)), uint16(len(a.Value)))
		} else {
			msg = append(msg, a.Flags&^flagExtended, byte(a.Type), byte(len(a.Value)))
		}
		msg = append(msg, a.Value...)
	}
	be.PutUint16(msg[markerSize:], uint16(len(msg)))
	be.PutUint16(msg[start-2:], uint16(len(msg)-start))
	return msg
}
