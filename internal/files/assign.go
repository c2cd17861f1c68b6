package files

import (
	"cmp"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/internal/srv6"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const (
	firstAdjSID mpte.Label    = 24000
	endFunction srv6.Function = 0x1
	firstEndX   srv6.Function = 0x100
)

// router is a node being built.
type router struct {
	mpte.Node
	entry *nodeEntry
	out   []adjacency
}

type adjacency struct {
	*mpte.Link
	entry *linkEntry
}

// pool hands out the values of a sequence that no node has claimed.
type pool[T comparable] struct {
	nth    func(int) T
	used   int
	owners map[T]mpte.NodeID
}

func newPool[T comparable](nth func(int) T) *pool[T] {
	return &pool[T]{nth: nth, owners: map[T]mpte.NodeID{}}
}

// claim records a value that the file gave. An unusable node may clash: that may be why it is.
func (p *pool[T]) claim(r *router, key string, value *orNone[T]) error {
	if value == nil || !value.some {
		return nil
	}
	owner := p.owners[value.value]
	switch {
	case r.Unusable != "":
		p.reserve(value.value)
	case owner != "" && owner != r.Name:
		return r.entry.At.Errorf(key, "%v already belongs to %q", value.value, owner)
	default:
		p.owners[value.value] = r.Name
	}
	return nil
}

// reserve keeps a value from being handed out, and still lets a node claim it.
func (p *pool[T]) reserve(value T) {
	if _, taken := p.owners[value]; !taken {
		p.owners[value] = ""
	}
}

func (p *pool[T]) next() T {
	for {
		p.used++
		if _, taken := p.owners[p.nth(p.used)]; !taken {
			return p.nth(p.used)
		}
	}
}

func nthRouterID(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 255 - byte(n>>16), byte(n >> 8), byte(n)})
}

func nthLocator(n int) netip.Prefix {
	addr := [16]byte{0xfd}
	binary.BigEndian.PutUint32(addr[2:], uint32(n))
	return netip.PrefixFrom(netip.AddrFrom16(addr), 48)
}

// assign fills in what the file left out, in order of name.
func assign(byName map[mpte.NodeID]*router) ([]*mpte.Node, error) {
	routers := slices.SortedFunc(maps.Values(byName), func(a, b *router) int { return cmp.Compare(a.Name, b.Name) })
	ids, locators := newPool(nthRouterID), newPool(nthLocator)
	sids := newPool(func(n int) mpte.SIDIndex { return mpte.SIDIndex(n) })
	for _, r := range routers {
		e := r.entry
		if err := cmp.Or(r.checkLabels(), ids.claim(r, "router-id", e.RouterID), ids.claim(r, "router-id6", e.RouterID6),
			sids.claim(r, "sid", e.SID), locators.claim(r, "locator", e.Locator)); err != nil {
			return nil, err
		}
		for _, p := range append([]netip.Prefix{hostPrefix(r.BGPID)}, r.Prefixes...) {
			ids.reserve(p.Addr())
		}
	}
	nodes := make([]*mpte.Node, len(routers))
	for i, r := range routers {
		if r.entry.Locator == nil {
			r.Locator = locators.next()
		}
		if r.entry.SID == nil {
			if r.SID.Index = sids.next(); int(r.SID.Index) >= r.SRGB.Size() {
				r.SID = nil
			}
		}
		r.assignAddresses(ids)
		if err := r.assignAdjacencies(); err != nil {
			return nil, err
		}
		nodes[i] = new(r.Node)
	}
	return nodes, nil
}

func (r *router) checkLabels() error {
	switch sid := r.entry.SID; {
	case r.Unusable != "":
	case overlap(r.SRGB, r.BSIDs):
		return r.entry.At.Errorf("bsids", "%q has BSIDs %v inside its SRGB %v", r.Name, r.BSIDs, r.SRGB)
	case sid != nil && sid.some && int(sid.value) >= r.SRGB.Size():
		return r.entry.At.Errorf("sid", "%d is past the SRGB of %d labels: write the index, not the label", sid.value, r.SRGB.Size())
	}
	return nil
}

func (r *router) assignAddresses(ids *pool[netip.Addr]) {
	e := r.entry
	if e.RouterID == nil {
		r.RouterID = ids.next()
	}
	switch {
	case e.RouterID6 != nil:
	case r.RouterID.Is6():
		r.RouterID6 = r.RouterID
	case r.Locator.IsValid():
		r.RouterID6 = r.Locator.Masked().Addr().Next()
	}
	if r.RouterID.Is6() && e.BGPID == nil && r.Unusable == "" {
		r.BGPID = ids.next()
	}
	if e.Loopbacks == nil && r.RouterID.IsValid() {
		r.Prefixes = []netip.Prefix{hostPrefix(r.RouterID)}
	}
	if e.End == nil {
		r.End = srv6.SID(r.Locator, endFunction)
	}
}

func (r *router) assignAdjacencies() error {
	slices.SortFunc(r.out, func(a, b adjacency) int { return cmp.Compare(a.Name, b.Name) })
	taken := map[mpte.SID]mpte.LinkName{{Addr: r.End}: "End"}
	for _, a := range r.out {
		for i, sid := range []mpte.SID{{Label: a.AdjSID}, {Label: a.ProtectedAdjSID}, {Addr: a.EndX}} {
			key := [...]string{"adj-sids", "protected-adj-sids", "end-x"}[i]
			_, global := r.SRGB.Index(sid.Label)
			switch other := taken[sid]; {
			case !sid.IsValid() || a.Unusable != "":
			case other != "" && other != a.Name:
				return a.entry.At.Errorf(key, "%q already uses %s for %q", r.Name, sid, other)
			case global:
				return a.entry.At.Errorf(key, "%s is inside the SRGB of %q", sid, r.Name)
			default:
				taken[sid] = a.Name
			}
		}
	}
	label, endX := firstAdjSID, firstEndX
	for _, a := range r.out {
		for a.entry.AdjSIDs == nil && a.AdjSID == 0 {
			if label = r.outsideBlocks(label); label > mpte.MaxLabel {
				return a.entry.At.Errorf("adj-sids", "%q has no free label from %d up: give one", r.Name, firstAdjSID)
			}
			if taken[mpte.SID{Label: label}] == "" {
				a.AdjSID = label
			}
			label++
		}
		for a.entry.EndX == nil && !a.EndX.IsValid() && endX < srv6.FirstBSID && srv6.SID(r.Locator, endX).IsValid() {
			if sid := srv6.SID(r.Locator, endX); taken[mpte.SID{Addr: sid}] == "" {
				a.EndX = sid
			}
			endX++
		}
	}
	return nil
}

// outsideBlocks returns the first label from label up that is in neither the SRGB nor the BSID range.
func (r *router) outsideBlocks(label mpte.Label) mpte.Label {
	for _, block := range []mpte.LabelBlock{r.SRGB, r.BSIDs} {
		for _, within := range block {
			if within.First <= label && label <= within.Last {
				return r.outsideBlocks(within.Last + 1)
			}
		}
	}
	return label
}
