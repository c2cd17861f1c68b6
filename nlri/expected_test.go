package nlri

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/shareddata"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// tree is a JSON value. A path that is not there leads to the zero tree.
type tree struct{ value any }

// at follows keys. In a list, it takes the first member that has the key.
func (j tree) at(keys ...string) tree {
	for _, key := range keys {
		members := append(j.each(), j)
		j = tree{}
		for _, member := range members {
			if object, _ := member.value.(map[string]any); j.value == nil {
				j.value = object[key]
			}
		}
	}
	return j
}

// each returns a list's members.
func (j tree) each() (members []tree) {
	list, _ := j.value.([]any)
	for _, v := range list {
		members = append(members, tree{v})
	}
	return members
}

// only returns the first member of an object or list, and its key.
func (j tree) only() (string, tree) {
	if object, ok := j.value.(map[string]any); ok {
		key := slices.Min(slices.Collect(maps.Keys(object)))
		return key, tree{object[key]}
	}
	return "", append(j.each(), tree{})[0]
}

func (j tree) text() string    { s, _ := j.value.(string); return s }
func (j tree) number() float64 { n, _ := j.value.(float64); return n }
func (j tree) set() bool       { return j.value == true || j.value == 1.0 }

func (j tree) addr() netip.Addr {
	addr, _ := netip.ParseAddr(j.text())
	return addr
}

// first returns the first address of a family in a list.
func (j tree) first(is func(netip.Addr) bool) netip.Addr {
	for _, member := range j.each() {
		if is(member.addr()) {
			return member.addr()
		}
	}
	return netip.Addr{}
}

func (j tree) sid() mpte.SID {
	return mpte.SID{Label: mpte.Label(j.at("label").number()), Addr: j.at("sid").addr()}
}

func decodeCapture(t *testing.T, name string) Update {
	return must.Get(DecodeUpdate(wholeUpdate(name, unhex(string(shareddata.Read(t, "data/captures/"+name+".hex"))))))
}

// TestCapturesAgreeWithOtherDecoders compares every field that we keep with what
// ExaBGP and GoBGP made of the same bytes.
func TestCapturesAgreeWithOtherDecoders(t *testing.T) {
	paths := must.Get(filepath.Glob(shareddata.Path(t, "data/captures") + "/*.expected.json"))
	equal(t, len(paths) > 0, true)
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), ".expected.json")
		t.Run(name, func(t *testing.T) {
			var want tree
			equal(t, json.Unmarshal(shareddata.Read(t, "data/captures/"+name+".expected.json"), &want.value), nil)
			u := decodeCapture(t, name)
			if withdrawn := want.at("withdrawn"); withdrawn.value != nil {
				equal(t, must.Get(DecodeReportKey(u.Withdrawn[0])), gobgpReport(withdrawn, tree{}).ReportKey)
				return
			}
			r, key, update := u.Routes[0], want, want.at("neighbor", "message", "update")
			if update.value != nil {
				_, family := update.at("announce").only()
				nextHop, routes := family.only()
				_, key = routes.only()
				equal(t, r.NextHop, ip(nextHop))
			}
			switch {
			case IsReport(r.Key):
				equal(t, must.Get(DecodeReport(r)), gobgpReport(want.at("nlri"), want.at("attribute")))
			case r.Family == LinkState:
				equal(t, must.Get(DecodeAdvert(r)), exaAdvert(key, update.at("attribute", "bgp-ls")))
			default:
				equal(t, addressedPolicy(r), exaPolicy(key, update.at("attribute", "tunnel-encap", "sr-policy")))
			}
		})
	}
}

// addressedPolicy supplies the route target that ExaBGP's samples lack.
func addressedPolicy(r Route) mpte.CandidatePath {
	path, _, _ := DecodePolicy(r.WithTargets(HeadendTarget(junction.Headend)), junction.Headend, origin)
	return path
}

func exaID(text string) IGPID {
	if addr, err := netip.ParseAddr(text); err == nil {
		return IGPID(addr.AsSlice())
	}
	return IGPID(unhex(text))
}

func exaNode(j tree) NodeDescriptor {
	area := j.at("ospf-area-id").addr()
	return NodeDescriptor{
		IGPID: exaID(j.at("router-id").text()) + exaID(j.at("designated-router-id").text()),
		ASN:   mpte.ASN(j.at("autonomous-system").number()), Area: number(area.AsSlice()), HasArea: area.IsValid(),
	}
}

func exaAdvert(key, a tree) Advert {
	_, topology := key.at("multi-topology-ids").only()
	from := Source{
		Protocol: Protocol(key.at("protocol-id").number()), Instance: uint64(key.at("l3-routing-topology").number()),
		Topology: uint16(topology.number()), Node: exaNode(key.at("node-descriptors")),
	}
	switch key.at("ls-nlri-type").text() {
	case "bgpls-link":
		from.Node = exaNode(key.at("local-node-descriptors"))
		return exaLink(from, key, a)
	case "bgpls-node":
		n := &NodeAdvert{
			Source: from, Name: a.at("node-name").text(), Overload: a.at("node-flags", "O").set(),
			RouterID: a.at("local-router-ids").first(netip.Addr.Is4), RouterID6: a.at("local-router-ids").first(netip.Addr.Is6),
		}
		for _, r := range a.at("sids").each() {
			size, first := mpte.Label(r.each()[0].number()), mpte.Label(r.each()[1].number())
			n.SRGB = append(n.SRGB, mpte.LabelRange{First: first, Last: first + size - 1})
		}
		// ExaBGP leaves these two as bytes (RFC 8814 section 3, RFC 9085 section 2.1.4).
		if _, msd := a.at("generic-lsid-266").only(); msd.value != nil {
			n.MSD = MSD{Depth: unhex(msd.text()[2:])[1], Known: true}
		}
		if _, srlb := a.at("generic-lsid-1036").only(); srlb.value != nil {
			b := unhex(srlb.text()[2:])
			n.SRLB = mpte.LabelBlock{{First: mpte.Label(number(b[9:])), Last: mpte.Label(number(b[9:]) + number(b[2:5]) - 1)}}
		}
		return n
	}
	flags := a.at("sr-prefix-attribute-flags")
	return &PrefixAdvert{
		Source: from, Prefix: netip.MustParsePrefix(key.at("ip-reach-prefix").text()),
		Metric: mpte.Cost(a.at("prefix-metric").number()), Relayed: flags.at("X").set() || flags.at("R").set(),
	}
}

func exaLink(from Source, key, a tree) *LinkAdvert {
	inKey, inAttribute := key.at("link-identifiers"), a.at("link-local-remote-identifiers")
	end := func(addresses, side string) LinkEnd {
		return LinkEnd{
			Addr: key.at(addresses).first(netip.Addr.Is4), Addr6: key.at(addresses).first(netip.Addr.Is6),
			ID: uint32(inKey.at("link-"+side+"-id").number() + inAttribute.at(side+"-id").number()),
		}
	}
	l := &LinkAdvert{
		Source: from, Neighbor: exaNode(key.at("remote-node-descriptors")),
		Local: end("interface-addresses", "local"), Remote: end("neighbor-addresses", "remote"), IDsInAttribute: inAttribute.value != nil,
		Metric: mpte.Cost(a.at("igp-metric").number()), HasMetric: a.at("igp-metric").value != nil,
		Bandwidth: mpte.Bandwidth(8 * a.at("maximum-link-bandwidth").number()),
	}
	l.TEMetric = mpte.Cost(a.at("te-metric").number())
	if _, asla := a.at("generic-lsid-1122").only(); asla.value != nil {
		_, metric, _ := strings.Cut(asla.text(), "04440004") // TLV 1092, which ExaBGP leaves as bytes here
		l.TEMetric = mpte.Cost(number(unhex(metric[:8])))
	}
	l.Delay = time.Duration(a.at("minmax-unidirectional-link-delay", "min-delay-us").number()) * time.Microsecond
	for _, s := range slices.Concat(a.at("sr-adjs").each(), a.at("srv6-endx").each(), a.at("srv6-lan-endx-isis").each()) {
		if _, label := s.at("sids").only(); s.at("algorithm").number() == 0 {
			l.SIDs = append(l.SIDs, AdjacencySID{
				SID: mpte.SID{Label: mpte.Label(label.number()), Addr: s.at("sid").addr()}, Neighbor: exaID(s.at("neighbor-id").text()),
				Protected: s.at("flags", "B").set(), IPv6: s.at("flags", "F").set(), Set: s.at("flags", "S").set(),
			})
		}
	}
	return l
}

func weightedList(j tree) mpte.WeightedList {
	list := mpte.WeightedList{Weight: mpte.Weight(j.at("weight").number())}
	for _, s := range j.at("segments").each() {
		list.SIDs = append(list.SIDs, s.sid())
	}
	return list
}

func pathKey(j tree, distinguisher string) mpte.PathKey {
	return mpte.PathKey{
		Distinguisher: mpte.Distinguisher(j.at(distinguisher).number()), Color: mpte.Color(j.at("color").number()), Endpoint: j.at("endpoint").addr(),
	}
}

func exaPolicy(key, a tree) mpte.CandidatePath {
	p := mpte.CandidatePath{
		PathKey: pathKey(key, "distinguisher"), Headend: junction.Headend, Preference: mpte.Preference(a.at("preference").number()),
		BSID: mpte.SID{Label: a.at("binding-sid").sid().Label, Addr: a.at("srv6-binding-sid").addr()},
	}
	for _, list := range a.at("segment-lists").each() {
		p.Lists = append(p.Lists, weightedList(list))
	}
	return p
}

func gobgpReport(key, a tree) mpte.Report {
	node, path, state := key.at("local_node_desc"), key.at("candidate_path_desc"), a.at("state", "flags")
	r := mpte.Report{
		ReportKey: mpte.ReportKey{
			PathKey: pathKey(path, "discriminator"), ASN: mpte.ASN(node.at("asn").number()),
			RouterID: node.at("local_router_id_ipv4").addr(), RouterID6: node.at("local_router_id_ipv6").addr(), BGPID: node.at("bgp_router_id").addr(),
			Originator: mpte.Originator{ASN: mpte.ASN(path.at("originator_asn").number()), Address: path.at("originator_address").addr()},
			Foreign:    !slices.Contains([]float64{2, 20}, path.at("protocol_origin").number()),
		},
		Preference: mpte.Preference(a.at("state", "preference").number()),
		Evaluated:  state.at("evaluated").set(), Valid: state.at("valid_sid_list").set(), Active: state.at("active").set(),
		BSID: cmp.Or(a.at("binding_sid").sid(), a.at("srv6_binding_sids").sid()), BSIDUnavailable: a.at("binding_sid", "flags", "unavailable").set(),
	}
	for _, list := range a.at("segment_lists").each() {
		flags := list.at("flags")
		r.Lists = append(r.Lists, mpte.ReportedList{
			WeightedList: weightedList(list), Valid: flags.at("verified").set() && flags.at("resolved").set(), Down: flags.at("removed_by_fault").set(),
		})
	}
	return r
}

// TestExaBGPPoliciesAreWhatWasAnnounced reads, from INDEX.tsv, the command that made each UPDATE.
func TestExaBGPPoliciesAreWhatWasAnnounced(t *testing.T) {
	rows := regexp.MustCompile(`(?m)^(srp-exabgp-\S+)\.hex\t.*\tannounce ipv. sr-policy ([^\t\[]+)`).
		FindAllStringSubmatch(string(shareddata.Read(t, "data/captures/INDEX.tsv")), -1)
	equal(t, len(rows) > 0, true)
	for _, row := range rows {
		r := decodeCapture(t, row[1]).Routes[0]
		p := addressedPolicy(r)
		got := fmt.Sprintf("distinguisher %d color %d endpoint %s next-hop %s preference %d", p.Distinguisher, p.Color, p.Endpoint, r.NextHop, p.Preference)
		if p.BSID.IsValid() {
			got += map[bool]string{false: " binding-sid mpls ", true: " srv6-binding-sid "}[p.BSID.IsSRv6()] + p.BSID.String()
		}
		for _, list := range p.Lists {
			got += fmt.Sprint(" segment-list weight ", list.Weight)
			for _, sid := range list.SIDs {
				got += map[bool]string{false: " segment type-a mpls ", true: " segment type-b srv6 "}[sid.IsSRv6()] + sid.String()
			}
		}
		announced, _, _ := strings.Cut(row[2], " endpoint-behavior") // what follows is not kept
		equal(t, got, strings.TrimSpace(announced))
	}
}
