package files

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// Overlay corrects a learnt topology with the keys that a network file gives,
// and assigns nothing. It is immutable, and nil is an empty one.
type Overlay struct {
	file   networkFile
	byName map[mpte.NodeID]*nodeEntry
	byID   map[netip.Addr]*nodeEntry
	links  map[[2]mpte.NodeID][]linkEnd // by from and to, in the order of the file
}

// linkEnd is the direction of an entry that leaves end 0 or 1.
type linkEnd struct {
	*linkEntry
	end int
}

// LoadOverlay reads the overlay at path.
func LoadOverlay(path string) (*Overlay, error) { return load(path, ParseOverlay) }

// ParseOverlay reads a network file in YAML or JSON as an overlay.
func ParseOverlay(name string, data []byte) (*Overlay, error) {
	var f networkFile
	if err := yamlfile.Decode(name, data, &f); err != nil {
		return nil, err
	}
	if err := f.prepare(); err != nil {
		return nil, err
	}
	o := newOverlay(f)
	for i := range f.Nodes {
		switch e, id := &f.Nodes[i], f.Nodes[i].RouterID.get(); {
		case e.Name == "" && !id.IsValid():
			return nil, e.At.Errorf("", "a node needs a name or a router-id")
		case id.IsValid() && o.byID[id] != e:
			return nil, e.At.Errorf("router-id", "%s is also at %s", id, o.byID[id].At)
		}
	}
	return o, nil
}

func newOverlay(f networkFile) *Overlay {
	o := &Overlay{file: f, byName: map[mpte.NodeID]*nodeEntry{}, byID: map[netip.Addr]*nodeEntry{}, links: map[[2]mpte.NodeID][]linkEnd{}}
	for i := range f.Nodes {
		e := &f.Nodes[i]
		if e.Name != "" {
			o.byName[e.Name] = e
		}
		if id := e.RouterID.get(); id.IsValid() {
			o.byID[id] = e
		} else if id, err := netip.ParseAddr(string(e.Name)); err == nil && o.byID[id] == nil {
			o.byID[id] = e
		}
	}
	for i := range f.Links {
		e := &f.Links[i]
		there, back := [2]mpte.NodeID{e.From, e.To}, [2]mpte.NodeID{e.To, e.From}
		o.links[there] = append(o.links[there], linkEnd{e, 0})
		if !e.OneWay {
			o.links[back] = append(o.links[back], linkEnd{e, 1})
		}
	}
	return o
}

// OverlayOf returns the facts of t that BGP-LS cannot carry.
func OverlayOf(t *mpte.Topology) *Overlay {
	f := networkFile{Affinities: t.Affinities()}
	for _, n := range t.Nodes() {
		e := nodeEntry{Name: n.Name, BGPID: given(n.BGPID, netip.Addr{}), sharedKeys: limitsOf(n), Unusable: n.Unusable}
		if e != (nodeEntry{Name: n.Name}) {
			e.RouterID = new(unlessZero(n.RouterID))
			f.Nodes = append(f.Nodes, e)
		}
	}
	return newOverlay(f)
}

// Format returns o as a file.
func (o *Overlay) Format() []byte {
	if o == nil {
		return nil
	}
	return yamlfile.Format(o.file)
}

// Affinities returns the names of administrative groups. The caller must not change them.
func (o *Overlay) Affinities() map[mpte.Affinity]mpte.AffinityBit {
	if o == nil {
		return nil
	}
	return o.file.Affinities
}

func (o *Overlay) entryOf(n *mpte.Node) *nodeEntry {
	return cmp.Or(o.byID[n.RouterID], o.byID[n.RouterID6], o.byName[n.Name])
}

// ApplyNode corrects n, and may rename it. The node's own entry overrides what
// it advertised; defaults and profiles only fill in what it did not.
func (o *Overlay) ApplyNode(n *mpte.Node) {
	if o == nil {
		return
	}
	e, learnt := o.entryOf(n), *n
	if e != nil {
		e.applyIdentity(n)
	}
	sid := n.SID
	o.file.applyDefaults(e, n)
	if len(learnt.SRGB) > 0 {
		n.SRGB = learnt.SRGB
	}
	if len(learnt.BSIDs) > 0 {
		n.BSIDs = learnt.BSIDs
	}
	if learnt.SID != nil {
		n.SID = sid
	}
	n.MSD, n.MSD6, n.Overload = cmp.Or(learnt.MSD, n.MSD), cmp.Or(learnt.MSD6, n.MSD6), learnt.Overload || n.Overload
	if e != nil {
		e.apply(n)
	}
}

// ApplyLink corrects l, whose ends have been through ApplyNode, and may rename it.
func (o *Overlay) ApplyLink(l *mpte.Link) {
	if o == nil {
		return
	}
	if e, certain := o.entryOfLink(l); e.linkEntry != nil {
		e.apply(e.end, l)
		if certain {
			l.Name = e.Name
		}
	}
}

// entryOfLink tells parallel links apart by address or SID, else by name, else
// by position. It is not certain of a sole entry that gives the link another SID.
func (o *Overlay) entryOfLink(l *mpte.Link) (e linkEnd, certain bool) {
	entries := o.links[[2]mpte.NodeID{l.From, l.To}]
	if len(entries) == 0 {
		return linkEnd{}, false
	}
	i := slices.IndexFunc(entries, func(e linkEnd) bool {
		return l.Local.IsValid() && e.Addresses.at(e.end) == l.Local ||
			l.HasSID(mpte.SID{Label: e.AdjSIDs.at(e.end)}) || l.HasSID(mpte.SID{Addr: e.EndX.at(e.end)})
	})
	if i >= 0 {
		return entries[i], true
	}
	if i = slices.IndexFunc(entries, func(e linkEnd) bool { return e.Name == l.Name }); i < 0 {
		i = position(l)
	}
	if i < 0 || i >= len(entries) {
		return linkEnd{}, false
	}
	e = entries[i]
	otherSID := l.AdjSID != 0 && e.AdjSIDs.at(e.end) != 0
	if l.Local.IsValid() && e.Addresses.at(e.end).IsValid() || otherSID && len(entries) > 1 {
		return linkEnd{}, false
	}
	return e, !otherSID
}

// position is 0 for FROM-TO, 1 for FROM-TO-2 and so on, and -1 for a link that has a name of its own.
func position(l *mpte.Link) int {
	for _, base := range []mpte.NodeID{l.From + "-" + l.To, l.To + "-" + l.From} {
		if string(l.Name) == string(base) {
			return 0
		}
		if suffix, ok := strings.CutPrefix(string(l.Name), string(base)+"-"); ok {
			if n, err := strconv.Atoi(suffix); err == nil {
				return n - 1
			}
		}
	}
	return -1
}

// Unmatched describes each entry that applies to nothing in t, to which o has been applied.
func (o *Overlay) Unmatched(t *mpte.Topology) []string {
	if o == nil {
		return nil
	}
	nodes, links := map[*nodeEntry]bool{}, map[*linkEntry]bool{}
	for _, n := range t.Nodes() {
		nodes[o.entryOf(n)] = true
	}
	for _, l := range t.Links() {
		e, _ := o.entryOfLink(l)
		links[e.linkEntry] = true
	}
	var unmatched []string
	for i := range o.file.Nodes {
		if e := &o.file.Nodes[i]; !nodes[e] {
			name := cmp.Or(string(e.Name), e.RouterID.get().String())
			unmatched = append(unmatched, e.At.Errorf("", "node %q is not in the topology", name).Error())
		}
	}
	for i := range o.file.Links {
		if e := &o.file.Links[i]; !links[e] {
			unmatched = append(unmatched, e.At.Wrap("", "", fmt.Errorf("link %q from %q to %q is not in the topology", e.Name, e.From, e.To)).Error())
		}
	}
	return unmatched
}
