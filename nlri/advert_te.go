package nlri

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Link attributes that may be specific to an application (RFC 9294).
const (
	tlvAdminGroup         = 1088
	tlvTEMetric           = 1092
	tlvSRLGs              = 1096
	tlvDelay              = 1114
	tlvMinMaxDelay        = 1115
	tlvASLA               = 1122
	tlvExtendedAdminGroup = 1173

	applicationSRPolicy = 0x40
	applicationFlexAlgo = 0x10
	maxDelay            = 1<<24 - 1
	maxAffinityWords    = (math.MaxUint16 + 1) / 32
)

// TEAttributes are a link's values for the SR Policy application.
type TEAttributes struct {
	TEMetric   mpte.Cost
	Delay      time.Duration      // the minimum if advertised, else the average
	Affinities []mpte.AffinityBit // ascending
	SRLGs      []mpte.SRLG        // ascending
}

// teValues holds the TLVs of one scope; nil means absent.
type teValues struct{ metric, delay, minDelay, group, extendedGroup, srlgs []byte }

func (t *teValues) read(code uint16, v []byte) bool {
	switch code {
	case tlvTEMetric:
		t.metric = v
		return len(v) == 3 || len(v) == 4
	case tlvDelay:
		t.delay = v
		return len(v) == 4
	case tlvMinMaxDelay:
		t.minDelay = v[:len(v)/2]
		return len(v) == 8
	case tlvAdminGroup:
		t.group = v
		return len(v) == 4
	case tlvExtendedAdminGroup:
		t.extendedGroup = v
		return len(v)%4 == 0 && len(v)/4 <= maxAffinityWords
	case tlvSRLGs:
		t.srlgs = append(append([]byte{}, t.srlgs...), v...)
		return len(v)%4 == 0
	}
	return true
}

// The scopes of a value, weakest first.
const (
	scopeFlexAlgo = iota // some routers advertise their TE metric and delay nowhere else
	scopeTopLevel
	scopeAnyApplication
	scopeSRPolicy
	scopes
)

type teDecoder [scopes]teValues

func (d *teDecoder) read(code uint16, v []byte) bool {
	if code != tlvASLA {
		return d[scopeTopLevel].read(code, v)
	}
	if len(v) < 4 || len(v) < 4+int(v[0])+int(v[1]) {
		return false
	}
	values := &teValues{}
	switch standard := v[0] > 0; {
	case standard && v[4]&applicationSRPolicy != 0:
		values = &d[scopeSRPolicy]
	case standard && v[4]&applicationFlexAlgo != 0:
		values = &d[scopeFlexAlgo]
	case !standard && v[1] == 0:
		values = &d[scopeAnyApplication]
	}
	return walkTLVs(v[4+int(v[0])+int(v[1]):], values.read) == nil
}

// result takes each value from the strongest scope that has it.
func (d *teDecoder) result() (te TEAttributes) {
	for scope, t := range d {
		if t.metric != nil {
			te.TEMetric = mpte.Cost(number(t.metric))
		}
		if t.minDelay != nil || t.delay != nil {
			te.Delay = time.Duration(cmp.Or(number(t.minDelay)&maxDelay, number(t.delay)&maxDelay)) * time.Microsecond
		}
		if scope == scopeFlexAlgo {
			continue
		}
		if t.group != nil || t.extendedGroup != nil {
			te.Affinities = readAffinities(t.group, t.extendedGroup)
		}
		if t.srlgs != nil {
			te.SRLGs = nil
			for word := range slices.Chunk(t.srlgs, 4) {
				te.SRLGs = append(te.SRLGs, mpte.SRLG(number(word)))
			}
			slices.Sort(te.SRLGs)
			te.SRLGs = slices.Compact(te.SRLGs)
		}
	}
	return te
}

// readAffinities lets the plain group stand for the first word of the extended one (RFC 7308 section 2.3.1).
func readAffinities(group, extended []byte) (bits []mpte.AffinityBit) {
	words := slices.Concat(group, extended[min(len(group), len(extended)):])
	for at := 0; at < len(words); at += 4 {
		for bit, word := 0, number(words[at:at+4]); word != 0; bit, word = bit+1, word>>1 {
			if word&1 != 0 {
				bits = append(bits, mpte.AffinityBit(8*at+bit))
			}
		}
	}
	return bits
}

func (te TEAttributes) appendTE(b []byte) []byte {
	if len(te.Affinities) > 0 {
		words := make([]byte, 4*(int(slices.Max(te.Affinities))/32+1))
		for _, bit := range te.Affinities {
			words[bit/32*4+3-bit%32/8] |= 1 << (bit % 8)
		}
		if b = appendTLV(b, tlvAdminGroup, words[:4]); len(words) > 4 {
			b = appendTLV(b, tlvExtendedAdminGroup, words)
		}
	}
	if te.TEMetric > 0 {
		b = appendTLV(b, tlvTEMetric, bytes32(uint32(min(te.TEMetric, math.MaxUint32))))
	}
	if len(te.SRLGs) > 0 {
		var groups []byte
		for _, g := range te.SRLGs {
			groups = be.AppendUint32(groups, uint32(g))
		}
		b = appendTLV(b, tlvSRLGs, groups)
	}
	if te.Delay > 0 {
		b = appendTLV(b, tlvDelay, bytes32(uint32(min(max(te.Delay.Microseconds(), 1), maxDelay))))
	}
	return b
}

func bandwidthField(b mpte.Bandwidth) []byte { return bytes32(math.Float32bits(float32(b / 8))) }

// readBandwidth turns a float32 of bytes a second into the roundest number of
// bits a second that it can stand for, so that 100G is 100G and not 99.999998G.
// What is not a positive number is unknown.
func readBandwidth(v []byte) mpte.Bandwidth {
	sent := math.Float32frombits(number(v))
	exact := 8 * float64(sent)
	if math.IsNaN(exact) || math.IsInf(exact, 0) || exact <= 0 {
		return 0
	}
	for digits := range 9 {
		rounded, err := strconv.ParseFloat(strconv.FormatFloat(exact, 'e', digits, 64), 64)
		if err == nil && float32(rounded/8) == sent {
			return mpte.Bandwidth(rounded)
		}
	}
	return mpte.Bandwidth(exact)
}
