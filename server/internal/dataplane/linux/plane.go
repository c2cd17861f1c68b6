//go:build linux

package linux

import (
	"context"
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// Plane implements [dataplane.DataPlane], [dataplane.Prober] and [dataplane.Echoer].
type Plane struct {
	*prober
	config  Config
	kernel  kernel
	changed chan struct{}
	// hostChanged is for a second reader.
	hostChanged chan struct{}
	view        atomic.Pointer[view]
	// labelLimit is net.mpls.platform_labels. Changing it takes a restart.
	labelLimit mpte.Label

	mu    sync.Mutex // guards what follows
	table *table
	rules *bool // whether the SRv6 rules are in place; nil if unknown
}

// New checks that the kernel can do what config asks, and takes over the routes
// of an earlier process. Run, or else Close, releases its sockets.
func New(config Config) (*Plane, error) {
	k, err := openKernel()
	if err != nil {
		return nil, err
	}
	p, err := newPlane(config.withDefaults(), k)
	if err != nil {
		k.close()
	}
	return p, err
}

func newPlane(config Config, k kernel) (*Plane, error) {
	if err := check(config, k); err != nil {
		return nil, err
	}
	table, err := openTable(k, config.Protocol)
	if err != nil {
		return nil, err
	}
	limit, _ := k.sysctl(platformLabels) // absent without MPLS
	p := &Plane{config: config, kernel: k, table: table, labelLimit: mpte.Label(limit)}
	p.changed, p.hostChanged = make(chan struct{}, 1), make(chan struct{}, 1)
	p.prober = newProber(config, p.view.Load)
	v, err := readView(k, config)
	p.view.Store(v)
	return p, err
}

// Close releases the sockets. Every route stays, and goes on forwarding.
func (p *Plane) Close() {
	p.closeProbes()
	p.kernel.close()
}

// Run follows the kernel's routes and links until ctx ends, and then calls Close.
func (p *Plane) Run(ctx context.Context) error {
	defer p.Close()
	return follow(ctx, p.kernel, make(chan struct{}, 1), func() {
		if err := p.Rescan(); err != nil {
			p.config.Log.WithError(err).Warn("Cannot read the kernel's routes")
		}
	})
}

// Rescan reads the kernel now. It is for use before Run, which does so by itself.
func (p *Plane) Rescan() error {
	v, err := readView(p.kernel, p.config)
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	before := p.table.routes
	if err := p.table.read(); err != nil {
		return err
	}
	if !reflect.DeepEqual(p.view.Swap(v), v) || !reflect.DeepEqual(before, p.table.routes) {
		idle.Wake(p.changed)
		idle.Wake(p.hostChanged)
	}
	if p.rules != nil && *p.rules {
		p.rules = nil // in case another has removed them
		return p.setRules(true)
	}
	return nil
}

// Changed implements [dataplane.DataPlane].
func (p *Plane) Changed() <-chan struct{} { return p.changed }

// HostChanged is Changed for the one who advertises the node's links.
func (p *Plane) HostChanged() <-chan struct{} { return p.hostChanged }

// Resolves implements [dataplane.DataPlane].
func (p *Plane) Resolves(sid mpte.SID) bool { return len(p.view.Load().resolve(sid)) > 0 }

// Taken implements [dataplane.DataPlane].
func (p *Plane) Taken(bsid mpte.SID) bool { return p.refusal(p.view.Load(), bsid) != nil }

// refusal says why bsid cannot be bound.
func (p *Plane) refusal(v *view, bsid mpte.SID) error {
	switch {
	case bsid.IsSRv6() && !p.config.SRv6, !bsid.IsSRv6() && !p.config.MPLS:
		return fmt.Errorf("BSID %v is of a kind that linux.encapsulations leaves out", bsid)
	case v.holds(bsid):
		return fmt.Errorf("another protocol has a route for BSID %v", bsid)
	case bsid.IsSRv6():
		if !bsid.Addr.IsGlobalUnicast() || bsid.Addr.Unmap().Is4() || tokens6.Contains(bsid.Addr) {
			return fmt.Errorf("%v cannot be a BSID", bsid)
		}
	case bsid.Label < mpte.MinLabel || p.config.isPrivate(bsid.Label):
		return fmt.Errorf("BSID %v is reserved, or in linux.private-labels", bsid)
	case bsid.Label >= p.labelLimit:
		return fmt.Errorf("BSID %v is beyond the kernel's label table: raise the sysctl %s and restart the agent", bsid, platformLabels)
	}
	return nil
}

// Set implements [dataplane.DataPlane]. It answers from what the kernel lists afterwards.
func (p *Plane) Set(want dataplane.Config) []dataplane.State {
	p.mu.Lock()
	defer p.mu.Unlock()
	u := &update{Plane: p, view: p.view.Load(), wanted: map[routeKey]bool{}}
	outcomes := make([]outcome, len(want.Policies))
	byKey := make(map[dataplane.Key]*outcome, len(want.Policies))
	for i, policy := range want.Policies {
		o := &outcomes[i]
		o.policy = policy
		o.err = u.install(o)
		if len(o.branches) > 0 {
			u.keepBSID(policy.BSID)
			byKey[policy.Key] = o
		}
	}
	for _, s := range want.Steering {
		if o := byKey[s.Policy]; o != nil {
			if err := u.steer(s.Prefix, o); err != nil {
				p.config.Log.WithError(err).Warn("Cannot steer a prefix")
			}
		}
	}
	if err := u.sweep(want.Complete); err != nil {
		p.config.Log.WithError(err).Warn("Cannot remove a route")
	}
	// An error in a State would have the agent remove a policy that the kernel has
	// accepted. What was written stands instead, until the next Set or Rescan reads it.
	if p.table.changed {
		if err := p.table.read(); err != nil {
			p.config.Log.WithError(err).Warn("Cannot read the kernel's routes back")
		}
	}
	states := make([]dataplane.State, len(outcomes))
	for i := range outcomes {
		states[i] = u.judge(&outcomes[i])
	}
	return states
}

// Counters implements [dataplane.DataPlane]. The kernel counts nothing by route.
func (*Plane) Counters() dataplane.Counters { return dataplane.Counters{} }
