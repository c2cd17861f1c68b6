package files

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/suggest"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const (
	maxName   = 255       // of a BGP-LS node or link name
	maxMetric = 1<<24 - 1 // of an IS-IS wide metric
)

// networkFile is a network or overlay as written. A nil field was left out.
type networkFile struct {
	At         yamlfile.At
	Defaults   sharedKeys                         `yaml:"defaults"`
	Affinities map[mpte.Affinity]mpte.AffinityBit `yaml:"affinities"`
	Nodes      []nodeEntry                        `yaml:"nodes"`
	Links      []linkEntry                        `yaml:"links"`
}

// sharedKeys are the node keys that many nodes can have alike.
type sharedKeys struct {
	Profile      profile       `yaml:"profile"`
	SRGB         *labelBlock   `yaml:"srgb"`
	BSIDs        *labelBlock   `yaml:"bsids,alias=srlb"`
	MSD          *uint8        `yaml:"msd"`
	MSD6         *uint8        `yaml:"msd6"`
	NoPHP        *bool         `yaml:"no-php"`
	Confirm      *mpte.Confirm `yaml:"confirm"`
	MaxLists     *uint16       `yaml:"max-lists"`
	MaxWeightSum *mpte.Weight  `yaml:"max-weight-sum"`
	Capable      *bool         `yaml:"capable"`
	Overload     *bool         `yaml:"overload"`
}

type nodeEntry struct {
	At        yamlfile.At
	Name      mpte.NodeID            `yaml:"name"`
	RouterID  *orNone[netip.Addr]    `yaml:"router-id"`
	RouterID6 *orNone[netip.Addr]    `yaml:"router-id6"`
	BGPID     *netip.Addr            `yaml:"bgp-id"`
	Loopbacks *[]netip.Prefix        `yaml:"loopbacks"`
	SID       *orNone[mpte.SIDIndex] `yaml:"sid"`
	Locator   *orNone[netip.Prefix]  `yaml:"locator"`
	End       *orNone[netip.Addr]    `yaml:"end"`
	sharedKeys
	Unusable string `yaml:"unusable"`
}

// directionKeys are the link keys that reverse may change.
type directionKeys struct {
	At         yamlfile.At
	Metric     *uint32          `yaml:"metric"`
	TEMetric   *uint32          `yaml:"te-metric"`
	Metric6    *orNone[uint32]  `yaml:"metric6"`
	Delay      *time.Duration   `yaml:"delay"`
	Bandwidth  *bandwidth       `yaml:"bandwidth"`
	Affinities *[]mpte.Affinity `yaml:"affinities"`
	SRLGs      *[]mpte.SRLG     `yaml:"srlgs"`
	Areas      *[]mpte.Area     `yaml:"area,alias=areas"`
	LAN        *string          `yaml:"lan"`
	Unusable   *string          `yaml:"unusable"`

	bits []mpte.AffinityBit
}

type linkEntry struct {
	Name mpte.LinkName `yaml:"name"`
	From mpte.NodeID   `yaml:"from,required"`
	To   mpte.NodeID   `yaml:"to,required"`
	directionKeys
	AdjSIDs          ends[mpte.Label] `yaml:"adj-sids"`
	ProtectedAdjSIDs ends[mpte.Label] `yaml:"protected-adj-sids"`
	EndX             ends[netip.Addr] `yaml:"end-x"`
	Addresses        ends[netip.Addr] `yaml:"addresses"`
	Reverse          *directionKeys   `yaml:"reverse"`
	OneWay           bool             `yaml:"one-way"`
}

func (k *sharedKeys) apply(n *mpte.Node) {
	n.Profile = cmp.Or(string(k.Profile), n.Profile)
	set(&n.SRGB, (*mpte.LabelBlock)(k.SRGB))
	set(&n.BSIDs, (*mpte.LabelBlock)(k.BSIDs))
	setNumber(&n.MSD, k.MSD)
	setNumber(&n.MSD6, k.MSD6)
	set(&n.Confirm, k.Confirm)
	setNumber(&n.MaxLists, k.MaxLists)
	set(&n.MaxWeightSum, k.MaxWeightSum)
	set(&n.Overload, k.Overload)
	if k.Capable != nil {
		n.Incapable = !*k.Capable
	}
	if k.NoPHP != nil && n.SID != nil {
		n.SID = &mpte.NodeSID{Index: n.SID.Index, NoPHP: *k.NoPHP}
	}
}

// applyDefaults sets all that is weaker than e's own keys, weakest first. e may be nil.
func (f *networkFile) applyDefaults(e *nodeEntry, n *mpte.Node) {
	kind := f.Defaults.Profile
	if e != nil && e.Profile != "" {
		f.Defaults.apply(n)
		kind = e.Profile
	}
	limits := profiles[kind]
	limits.apply(n)
	if e == nil || e.Profile == "" {
		f.Defaults.apply(n)
	}
}

func (e *nodeEntry) applyIdentity(n *mpte.Node) {
	n.Name, n.Unusable = cmp.Or(e.Name, n.Name), cmp.Or(e.Unusable, n.Unusable)
	e.RouterID.set(&n.RouterID)
	e.RouterID6.set(&n.RouterID6)
	e.Locator.set(&n.Locator)
	e.End.set(&n.End)
	set(&n.BGPID, e.BGPID)
	if e.Loopbacks != nil {
		n.Prefixes = append([]netip.Prefix(nil), *e.Loopbacks...)
	}
	switch {
	case e.SID == nil:
	case e.SID.some:
		n.SID = &mpte.NodeSID{Index: e.SID.value, NoPHP: n.SID != nil && n.SID.NoPHP}
	default:
		n.SID = nil
	}
}

func (k *directionKeys) apply(l *mpte.Link) {
	setNumber(&l.Metric, k.Metric)
	setNumber(&l.TEMetric, k.TEMetric)
	if k.Metric6 != nil {
		if l.Metric6 = mpte.Cost(k.Metric6.value); !k.Metric6.some {
			l.Metric6 = mpte.Unbounded
		}
	}
	set(&l.Delay, k.Delay)
	set(&l.Bandwidth, (*mpte.Bandwidth)(k.Bandwidth))
	set(&l.SRLGs, k.SRLGs)
	set(&l.Areas, k.Areas)
	set(&l.LAN, k.LAN)
	set(&l.Unusable, k.Unusable)
	if k.Affinities != nil {
		l.Affinities = k.bits
	}
}

// apply sets the keys of the direction that leaves end 0 (from) or 1 (to).
func (e *linkEntry) apply(end int, l *mpte.Link) {
	e.directionKeys.apply(l)
	if end == 1 && e.Reverse != nil {
		e.Reverse.apply(l)
	}
	e.AdjSIDs.set(end, &l.AdjSID)
	e.ProtectedAdjSIDs.set(end, &l.ProtectedAdjSID)
	e.EndX.set(end, &l.EndX)
	e.Addresses.set(end, &l.Local)
	e.Addresses.set(1-end, &l.Remote)
}

// prepare checks what networks and overlays have in common, and names the links.
func (f *networkFile) prepare() error {
	names := map[mpte.NodeID]*nodeEntry{}
	for i := range f.Nodes {
		e := &f.Nodes[i]
		if err := e.check(); err != nil {
			return err
		}
		if first := names[e.Name]; first != nil && e.Name != "" {
			return e.At.Errorf("name", "node %q is already at %s", e.Name, first.At)
		}
		names[e.Name] = e
	}
	for i := range f.Links {
		if err := f.Links[i].prepare(f.Affinities); err != nil {
			return err
		}
	}
	return f.nameLinks()
}

func (e *nodeEntry) check() error {
	locator := e.Locator.get()
	switch {
	case len(e.Name) > maxName:
		return e.At.Errorf("name", "is longer than the limit of %d bytes", maxName)
	case e.RouterID.get().IsUnspecified() || e.RouterID.get().Zone() != "":
		return e.At.Errorf("router-id", "%s cannot identify a router", e.RouterID.get())
	case e.BGPID != nil && !e.BGPID.Is4():
		return e.At.Errorf("bgp-id", "a BGP identifier is written as an IPv4 address")
	case e.RouterID6.get().Is4():
		return e.At.Errorf("router-id6", "must be an IPv6 address")
	case e.End.get().Is4():
		return e.At.Errorf("end", "must be an IPv6 address")
	case locator.IsValid() && (locator.Addr().Is4() || locator.IsSingleIP()):
		return e.At.Errorf("locator", "must be an IPv6 prefix, such as fd00:0:1::/48")
	}
	return nil
}

func (e *linkEntry) prepare(affinities map[mpte.Affinity]mpte.AffinityBit) error {
	for _, pair := range []struct {
		key    string
		values int
	}{{"adj-sids", len(e.AdjSIDs)}, {"protected-adj-sids", len(e.ProtectedAdjSIDs)}, {"end-x", len(e.EndX)}, {"addresses", len(e.Addresses)}} {
		if pair.values != 0 && pair.values != 2 {
			return e.At.Errorf(pair.key, "needs two values, at from and at to; either may be none")
		}
	}
	for i, sid := range slices.Concat(e.AdjSIDs, e.ProtectedAdjSIDs) {
		if sid.some && (sid.value < mpte.MinLabel || sid.value > mpte.MaxLabel) {
			key := "protected-adj-sids"
			if i < len(e.AdjSIDs) {
				key = "adj-sids"
			}
			return e.At.Errorf(key, "%d is not a label: %d to %d", sid.value, mpte.MinLabel, mpte.MaxLabel)
		}
	}
	switch {
	case e.From == e.To:
		return e.At.Errorf("to", "a link cannot join %q to itself", e.To)
	case len(e.Name) > maxName:
		return e.At.Errorf("name", "is longer than the limit of %d bytes", maxName)
	case e.EndX.at(0).Is4() || e.EndX.at(1).Is4():
		return e.At.Errorf("end-x", "must be IPv6 addresses")
	case e.OneWay && e.Reverse != nil:
		return e.At.Errorf("reverse", "a one-way link has no reverse")
	}
	if err := e.directionKeys.prepare(affinities); err != nil || e.Reverse == nil {
		return err
	}
	return e.Reverse.prepare(affinities)
}

func (k *directionKeys) prepare(affinities map[mpte.Affinity]mpte.AffinityBit) error {
	if k.Metric != nil && (*k.Metric == 0 || *k.Metric > maxMetric) && (k.Unusable == nil || *k.Unusable == "") {
		return k.At.Errorf("metric", "%d is out of range: 1 to %d", *k.Metric, maxMetric)
	}
	ascending(k.SRLGs)
	ascending(k.Areas)
	if k.Affinities == nil {
		return nil
	}
	for _, name := range *k.Affinities {
		bit, ok := affinities[name]
		if !ok {
			number, err := strconv.ParseUint(string(name), 10, 16)
			if err != nil {
				return k.At.Wrap("affinities", string(name), unknown("affinity", name, affinities))
			}
			bit = mpte.AffinityBit(number)
		}
		k.bits = append(k.bits, bit)
	}
	ascending(&k.bits)
	return nil
}

// nameLinks gives FROM-TO, FROM-TO-2 and so on. Only the order of parallel links matters.
func (f *networkFile) nameLinks() error {
	taken := make(map[mpte.LinkName]*linkEntry, len(f.Links))
	var unnamed []*linkEntry
	for i := range f.Links {
		switch e := &f.Links[i]; {
		case e.Name == "":
			unnamed = append(unnamed, e)
		case taken[e.Name] != nil:
			return e.At.Errorf("name", "link %q is already at %s", e.Name, taken[e.Name].At)
		default:
			taken[e.Name] = e
		}
	}
	slices.SortStableFunc(unnamed, func(a, b *linkEntry) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	count := map[mpte.LinkName]int{}
	for _, e := range unnamed {
		base := mpte.LinkName(e.From + "-" + e.To)
		for e.Name == "" || taken[e.Name] != nil {
			if count[base]++; count[base] == 1 {
				e.Name = base
			} else {
				e.Name = mpte.LinkName(fmt.Sprintf("%s-%d", base, count[base]))
			}
		}
		taken[e.Name] = e
	}
	return nil
}

func ascending[T cmp.Ordered](values *[]T) {
	if values != nil {
		*values = slices.Compact(slices.Sorted(slices.Values(*values)))
	}
}

func unknown[K ~string, V any](kind string, name K, known map[K]V) error {
	return &mpte.UnknownError{Kind: kind, Name: string(name), Nearest: suggest.NearestKey(name, known)}
}
