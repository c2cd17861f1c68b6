package nlri

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// NLRI types and descriptor TLVs (RFC 9552 section 5.2, RFC 9514, RFC 9857).
const (
	kindNode    = 1
	kindLink    = 2
	kindPrefix4 = 3
	kindPrefix6 = 4
	kindReport  = 5
	kindSRv6SID = 6

	tlvLocalNode      = 256
	tlvRemoteNode     = 257
	tlvLinkIDs        = 258
	tlvLocalAddress   = 259
	tlvRemoteAddress  = 260
	tlvLocalAddress6  = 261
	tlvRemoteAddress6 = 262
	tlvTopology       = 263
	tlvRouteType      = 264
	tlvPrefix         = 265
	tlvASN            = 512
	tlvArea           = 514
	tlvIGPID          = 515
	tlvBGPID          = 516
	tlvSRv6SID        = 518

	topologyMask = 0x0fff
)

// Protocol is where a piece of link state was learnt.
type Protocol uint8

// The Protocol-IDs of RFC 9552 section 5.2 and RFC 9086.
const (
	ISISLevel1 Protocol = 1
	ISISLevel2 Protocol = 2
	OSPFv2     Protocol = 3
	Direct     Protocol = 4
	Static     Protocol = 5
	OSPFv3     Protocol = 6
	BGP        Protocol = 7
	protocolSR Protocol = 9
)

// IsOSPF reports whether p is either version of OSPF.
func (p Protocol) IsOSPF() bool { return p == OSPFv2 || p == OSPFv3 }

// IsISIS reports whether p is either level of IS-IS.
func (p Protocol) IsISIS() bool { return p == ISISLevel1 || p == ISISLevel2 }

func (p Protocol) String() string {
	if p < ISISLevel1 || p > BGP {
		return fmt.Sprintf("protocol-%d", p)
	}
	return [...]string{"isis-l1", "isis-l2", "ospf", "direct", "static", "ospfv3", "bgp"}[p-1]
}

// IGPID is the bytes of an IGP router ID: 4 for an OSPF router, 6 for an IS-IS
// router, and 8 or 7 for their pseudonodes.
type IGPID string

// IsPseudonode reports whether id stands for a LAN.
func (id IGPID) IsPseudonode() bool { return len(id) == 7 || len(id) == 8 }

// Addr returns id as an address, or the zero Addr if it is not one.
func (id IGPID) Addr() netip.Addr { return address([]byte(id)) }

func (id IGPID) String() string {
	switch len(id) {
	case 4, 16:
		return id.Addr().String()
	case 6:
		return fmt.Sprintf("%x.%x.%x", string(id[:2]), string(id[2:4]), string(id[4:]))
	case 7:
		return fmt.Sprintf("%s.%02x", id[:6], id[6])
	case 8:
		return fmt.Sprintf("%s:%s", id[:4], id[4:])
	}
	return fmt.Sprintf("%x", string(id))
}

// NodeDescriptor names a node within one protocol and instance.
type NodeDescriptor struct {
	IGPID   IGPID
	BGPID   netip.Addr
	ASN     mpte.ASN
	Area    uint32
	HasArea bool
}

func (n NodeDescriptor) String() string {
	switch {
	case n.IGPID != "":
		return n.IGPID.String()
	case n.BGPID.IsValid():
		return n.BGPID.String()
	}
	return fmt.Sprintf("AS%d", n.ASN)
}

func (n *NodeDescriptor) read(code uint16, v []byte) bool {
	switch code {
	case tlvASN:
		n.ASN = mpte.ASN(number(v))
		return len(v) == 4
	case tlvArea:
		n.Area, n.HasArea = number(v), true
		return len(v) == 4
	case tlvIGPID:
		n.IGPID = IGPID(v)
		return len(v) > 0
	case tlvBGPID:
		return firstAddress(&n.BGPID, v, 4)
	}
	return true
}

// decode refuses a repeated sub-TLV (RFC 9552 section 8.2.2).
func (n *NodeDescriptor) decode(b []byte) bool {
	var seen uint8
	return walkTLVs(b, func(code uint16, v []byte) bool {
		if code < tlvASN || code > tlvBGPID {
			return true
		}
		before := seen
		seen |= 1 << (code - tlvASN)
		return seen != before && n.read(code, v)
	}) == nil
}

func (n NodeDescriptor) encode() (b []byte) {
	if n.ASN != 0 {
		b = appendTLV(b, tlvASN, bytes32(n.ASN))
	}
	if n.HasArea {
		b = appendTLV(b, tlvArea, bytes32(n.Area))
	}
	if n.IGPID != "" {
		b = appendTLV(b, tlvIGPID, []byte(n.IGPID))
	}
	if n.BGPID.Is4() {
		b = appendTLV(b, tlvBGPID, n.BGPID.AsSlice())
	}
	return b
}

// Source is who advertises a piece of link state, and where.
type Source struct {
	Node     NodeDescriptor
	Instance uint64
	Topology uint16 // multi-topology ID; always 0 on a node
	Protocol Protocol
}

// From returns s. It makes Source's embedders part of [Advert].
func (s Source) From() Source { return s }

// Advert is a *NodeAdvert, *LinkAdvert, *PrefixAdvert or *SIDAdvert: one BGP-LS
// route, reduced to what traffic engineering uses.
type Advert interface {
	fmt.Stringer
	From() Source
	// Route encodes the advert.
	Route() Route

	readDescriptor(code uint16, v []byte) bool
	readAttribute(b []byte) error
}

// ErrUnknownType is returned for a BGP-LS NLRI that does not describe topology.
var ErrUnknownType = errors.New("not a BGP-LS node, link, prefix or SRv6 SID")

// DecodeAdvert reads a BGP-LS topology route. If only its attribute is
// malformed, it returns the error along with an Advert that holds the NLRI
// alone (RFC 9552 section 8.2.2).
func DecodeAdvert(r Route) (Advert, error) {
	advert, err := decodeAdvertKey(r.Key)
	if err != nil {
		return nil, err
	}
	attribute, _ := r.Attribute(attrLinkState)
	if err := advert.readAttribute(attribute); err != nil {
		bare, _ := decodeAdvertKey(r.Key)
		return bare, err
	}
	return advert, nil
}

func newAdvert(kind uint32) (advert Advert, source *Source, required uint16) {
	switch kind {
	case kindNode:
		n := &NodeAdvert{}
		return n, &n.Source, tlvLocalNode
	case kindLink:
		l := &LinkAdvert{}
		return l, &l.Source, tlvRemoteNode
	case kindPrefix4, kindPrefix6:
		p := &PrefixAdvert{ipv6: kind == kindPrefix6}
		return p, &p.Source, tlvPrefix
	case kindSRv6SID:
		s := &SIDAdvert{}
		return s, &s.Source, tlvSRv6SID
	}
	return nil, nil, 0
}

func decodeAdvertKey(key Key) (Advert, error) {
	advert, source, required := newAdvert(key.kind())
	if advert == nil || key.Family != LinkState {
		return nil, ErrUnknownType
	}
	protocol, instance, descriptors, err := key.splitLinkState()
	if err != nil {
		return nil, err
	}
	source.Protocol, source.Instance = protocol, instance
	var hasNode, hasRequired bool
	err = walkTLVs(descriptors, func(code uint16, v []byte) bool {
		hasRequired = hasRequired || code == required
		switch code {
		case tlvLocalNode:
			hasNode = true
			return source.Node.decode(v)
		case tlvTopology:
			source.Topology = uint16(number(v)) & topologyMask
			return len(v) == 2
		}
		return advert.readDescriptor(code, v)
	})
	switch {
	case err != nil:
		return nil, err
	case !hasNode:
		return nil, malformed("the NLRI lacks TLV %d", tlvLocalNode)
	case !hasRequired:
		return nil, malformed("the NLRI lacks TLV %d", required)
	}
	return advert, nil
}

func (k Key) kind() uint32 {
	if len(k.NLRI) < 2 {
		return 0
	}
	return number([]byte(k.NLRI[:2]))
}

func (k Key) splitLinkState() (protocol Protocol, instance uint64, descriptors []byte, err error) {
	b := []byte(k.NLRI)
	if len(b) < 13 || int(be.Uint16(b[2:])) != len(b)-4 {
		return 0, 0, nil, malformed("a BGP-LS NLRI of %d bytes has the wrong length", len(b))
	}
	return Protocol(b[4]), be.Uint64(b[5:]), b[13:], nil
}

func linkStateKey(kind uint16, protocol Protocol, instance uint64, descriptors []byte) Key {
	return Key{Family: LinkState, NLRI: string(appendTLV(nil, kind, be.AppendUint64([]byte{byte(protocol)}, instance), descriptors))}
}

// key returns an NLRI in which before and after stand either side of the multi-topology ID.
func (s Source) key(kind uint16, before, after []byte) Key {
	b := append(appendTLV(nil, tlvLocalNode, s.Node.encode()), before...)
	if s.Topology != 0 {
		b = appendTLV(b, tlvTopology, bytes16(s.Topology))
	}
	return linkStateKey(kind, s.Protocol, s.Instance, append(b, after...))
}

func linkStateRoute(key Key, attribute []byte) Route {
	if len(attribute) == 0 {
		return Route{Key: key}
	}
	return Route{Key: key, Attributes: []Attribute{{flagOptional, attrLinkState, attribute}}}
}

const maxNameSize = 255

func appendName(b []byte, code uint16, name string) []byte {
	if name == "" {
		return b
	}
	return appendTLV(b, code, []byte(name[:min(len(name), maxNameSize)]))
}

// readName keeps the first name, as valid UTF-8 without padding. It may still hold control characters.
func readName(dst *string, v []byte) {
	*dst = cmp.Or(*dst, strings.ToValidUTF8(strings.TrimRight(string(v), "\x00"), "?"))
}
