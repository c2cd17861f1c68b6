package agent

import (
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// origin is the link state that the agent advertises of its own node.
type origin struct {
	mu     sync.Mutex
	routes map[nlri.Key]nlri.Route
}

// SetLocal advertises the node and the usable links that leave it, in place of
// what it last did. The arguments are those of [nlri.EncodeNode]. It may be
// called from any goroutine, and before Run.
func (a *Agent) SetLocal(n *mpte.Node, links []*mpte.Link, neighbor func(mpte.NodeID) *mpte.Node) error {
	a.local.mu.Lock()
	defer a.local.mu.Unlock()
	if a.config.Monitor != nil {
		a.config.Monitor.Greet(links)
	}
	old := a.local.routes
	a.local.routes = map[nlri.Key]nlri.Route{}
	var changed []nlri.Route
	for _, route := range nlri.EncodeNode(n, links, neighbor) {
		a.local.routes[route.Key] = route
		if !reflect.DeepEqual(route, old[route.Key]) {
			changed = append(changed, route)
		}
		delete(old, route.Key)
	}
	return a.originate(changed, slices.Collect(maps.Keys(old)))
}

func (a *Agent) originate(routes []nlri.Route, gone []nlri.Key) (err error) {
	if len(routes) > 0 {
		err = a.config.Speaker.Advertise(routes...)
	}
	if len(gone) > 0 {
		err = errors.Join(err, a.config.Speaker.Withdraw(gone...))
	}
	return err
}
