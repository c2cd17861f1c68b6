package frr

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// The text of the database is read, because FRR 8's JSON repeats keys and so loses all links but one.

// Local is what a router says of itself. Its links have no name, and lead to system IDs.
type Local struct {
	Node  *mpte.Node
	Links []*mpte.Link
	// Neighbors has the router ID of each system ID that is known.
	Neighbors map[mpte.NodeID]*mpte.Node
}

// router is what the fragments of one system's LSPs hold, at either level.
type router struct {
	mpte.Node
	own   bool
	links []*mpte.Link
}

var (
	hostnameLine = regexp.MustCompile(`(?m)^\s*[12*]\s+([0-9a-f]{4}\.[0-9a-f]{4}\.[0-9a-f]{4})\s+(\S+)`)
	levelLine    = regexp.MustCompile(`^IS-IS Level-(\d) `)
	lspLine      = regexp.MustCompile(`^(\S+)\.([0-9a-f]{2})-[0-9a-f]{2}\s+(\*?)\s*\d+\s+0x\S+\s+0x\S+\s+(\S+)\s+\d/\d/(\d)`)
	numbers      = regexp.MustCompile(`\b\d+\b`)
)

type parser struct {
	routers map[string]*router // by the name in their LSP IDs
	level   mpte.Area
	router  *router    // nil within an LSP that is of no interest
	reach   *mpte.Link // the neighbour entry being read
	link    *mpte.Link // reach, or on a LAN its copy for one neighbour
	prefix  netip.Prefix
}

func parse(hostnames, database string) (*Local, error) {
	p := &parser{routers: map[string]*router{}}
	for line := range strings.Lines(database) {
		p.line(strings.TrimRight(line, "\r\n"))
	}
	systems := map[mpte.NodeID]mpte.NodeID{}
	for _, m := range hostnameLine.FindAllStringSubmatch(hostnames, -1) {
		systems[mpte.NodeID(m[2])] = mpte.NodeID(m[1])
	}
	local := &Local{Neighbors: map[mpte.NodeID]*mpte.Node{}}
	for name, r := range p.routers {
		if r.own {
			local.Node, local.Links = &r.Node, r.adjacencies()
		} else if r.RouterID.IsValid() {
			local.Neighbors[cmp.Or(systems[r.Name], mpte.NodeID(name))] = &r.Node
		}
	}
	switch {
	case local.Node == nil:
		return nil, errors.New("isisd has no LSP of its own yet: configure router isis, with a net")
	case len(local.Node.SRGB) == 0 || !local.Node.RouterID.IsValid():
		return nil, errors.New("isisd announces no SRGB or no router ID yet: it needs segment-routing on, and zebra needs MPLS in the kernel")
	}
	return local, nil
}

func (p *parser) line(line string) {
	if m := levelLine.FindStringSubmatch(line); m != nil {
		p.level = mpte.Area(m[1])
	} else if m := lspLine.FindStringSubmatch(line); m != nil {
		p.router, p.reach, p.link = nil, nil, nil
		// A purged LSP has its age in brackets. A pseudonode's says nothing of the router.
		if m[2] != "00" || strings.HasPrefix(m[4], "(") {
			return
		}
		// Long names are cut short, so ours may look like another's.
		name := m[3] + m[1]
		p.router = cmp.Or(p.routers[name], &router{own: m[3] != ""})
		p.router.Overload = p.router.Overload || m[5] == "1"
		p.routers[name] = p.router
	} else if key, value, ok := strings.Cut(strings.TrimSpace(line), ": "); ok && p.router != nil {
		if !strings.HasPrefix(line, "   ") {
			p.reach, p.link, p.prefix = nil, nil, netip.Prefix{}
		}
		if p.reach != nil {
			p.linkField(key, value)
		} else {
			p.nodeField(key, value)
		}
	}
}

// nth returns number n of those in text, or 0.
func nth(text string, n int) int {
	all := numbers.FindAllString(text, n+1)
	if len(all) <= n {
		return 0
	}
	value, _ := strconv.ParseUint(all[n], 10, 32)
	return int(value)
}

func (p *parser) nodeField(key, value string) {
	r := p.router
	word, rest, _ := strings.Cut(value, " ")
	switch key {
	case "Hostname":
		// Two routers whose names are cut to the same text must not be merged.
		if r.Name != "" && r.Name != mpte.NodeID(value) {
			r = &router{}
			p.router, p.routers[value] = r, r
		}
		r.Name = mpte.NodeID(value)
	case "TE Router ID":
		r.RouterID, _ = netip.ParseAddr(word)
	case "Router Capability":
		if id, _ := netip.ParseAddr(word); !r.RouterID.IsValid() {
			r.RouterID = id
		}
	case "Segment Routing":
		if _, block, ok := strings.Cut(value, "Base"); ok && nth(block, 1) > 0 {
			r.SRGB = mpte.LabelBlock{{First: mpte.Label(nth(block, 0)), Last: mpte.Label(nth(block, 0) + nth(block, 1) - 1)}}
		}
	case "Node Maximum SID Depth":
		r.MSD = nth(value, 0)
	case "Extended Reachability":
		p.reach = &mpte.Link{To: mpte.NodeID(strings.TrimSuffix(word, ".00")), Metric: mpte.Cost(nth(rest, 0)), Areas: []mpte.Area{p.level}}
		if p.link = p.reach; !strings.HasSuffix(word, ".00") {
			p.reach.LAN = word
		}
		r.links = append(r.links, p.reach)
	case "Extended IP Reachability":
		p.prefix, _ = netip.ParsePrefix(word)
	case "SR Prefix-SID Index":
		flags := strings.Fields(value)
		if p.prefix.IsSingleIP() && nth(value, 1) == 0 && slices.Contains(flags, "NODE") && !slices.Contains(flags, "READVERTISED") &&
			(r.SID == nil || p.prefix.Addr() == r.RouterID) {
			r.Prefixes = []netip.Prefix{p.prefix}
			r.SID = &mpte.NodeSID{Index: mpte.SIDIndex(nth(value, 0)), NoPHP: slices.Contains(flags, "NO-PHP")}
		}
	}
}

func (p *parser) linkField(key, value string) {
	l := p.link
	word, _, _ := strings.Cut(value, " ")
	switch key {
	case "Local Interface IP Address(es)":
		l.Local, _ = netip.ParseAddr(word)
	case "Remote Interface IP Address(es)":
		l.Remote, _ = netip.ParseAddr(word)
	case "Traffic Engineering Metric":
		l.TEMetric = mpte.Cost(nth(value, 0))
	case "Normal Average Link Delay", "Anomalous Average Link Delay":
		l.Delay = time.Duration(nth(value, 0)) * time.Microsecond
	case "Maximum Bandwidth":
		if bytes, err := strconv.ParseFloat(word, 64); err == nil && bytes > 0 && !math.IsInf(bytes, 0) {
			l.Bandwidth = mpte.Bandwidth(8 * bytes)
		}
	case "Administrative Group", "Admin Group":
		groups, _ := strconv.ParseUint(word, 0, 32)
		for bit := range mpte.AffinityBit(32) {
			if groups>>bit&1 == 1 {
				l.Affinities = append(l.Affinities, bit)
			}
		}
	case "Lan-Adjacency-SID":
		p.link = new(*p.reach)
		p.link.Remote = netip.Addr{}
		p.router.links = append(p.router.links, p.link)
		setAdjSID(p.link, value)
	case "Adjacency-SID":
		setAdjSID(l, value)
	case "Neighbor-ID":
		l.To = mpte.NodeID(word)
	}
}

// setAdjSID prefers the SID of IPv4 to that of IPv6. It leaves out those with
// the B flag, which may leave the link.
func setAdjSID(l *mpte.Link, value string) {
	if !strings.Contains(value, "B:1") && (l.AdjSID == 0 || strings.Contains(value, "F:0")) {
		l.AdjSID = mpte.Label(nth(value, 0))
	}
}

// adjacencies returns the links that have an Adj-SID. An adjacency at both levels is one link.
func (r *router) adjacencies() []*mpte.Link {
	var links []*mpte.Link
	seen := map[string]*mpte.Link{}
	for _, l := range r.links {
		key := fmt.Sprint(l.To, l.AdjSID)
		if first := seen[key]; first != nil {
			first.Areas = append(first.Areas, l.Areas...)
		} else if l.AdjSID != 0 {
			links, seen[key] = append(links, l), l
		}
	}
	return links
}
