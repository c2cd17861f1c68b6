package controller

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// minShare is the fewest groups that are worth a core of their own.
const minShare = 16

// compute is plan.Compute on every core. request.Groups must not be nil.
func compute(ctx context.Context, request plan.Request) []plan.Result {
	shares := divide(request, runtime.GOMAXPROCS(0))
	parts := make([][]plan.Result, len(shares))
	var workers sync.WaitGroup
	for i, groups := range shares {
		part := request
		part.Groups = groups
		workers.Go(func() { parts[i] = plan.Compute(ctx, part) })
	}
	workers.Wait()
	results := slices.Concat(parts...)
	slices.SortFunc(results, func(a, b plan.Result) int { return cmp.Compare(a.Group, b.Group) })
	for i, r := range results {
		if r.Err != nil {
			continue
		}
		if err := checkSize(r.Plan); err != nil {
			results[i] = plan.Result{Group: r.Group, Err: &plan.Error{Tunnel: r.Group, Err: err}}
		}
	}
	return results
}

// divide shares out the groups. Those joined by via stay together, as one is planned from another.
func divide(request plan.Request, cores int) [][]mpte.TunnelName {
	hosts, joined := map[mpte.TunnelName]bool{}, map[mpte.TunnelName]bool{}
	for i := range request.Tunnels {
		for _, host := range request.Tunnels[i].Via {
			hosts[host] = true
		}
	}
	for i := range request.Tunnels {
		if t := &request.Tunnels[i]; len(t.Via) > 0 || hosts[t.Name] {
			joined[t.Group()] = true
		}
	}
	shares := make([][]mpte.TunnelName, max(1, min(cores, len(request.Groups)/minShare)))
	for i, group := range request.Groups {
		if joined[group] {
			i = 0
		}
		shares[i%len(shares)] = append(shares[i%len(shares)], group)
	}
	return slices.DeleteFunc(shares, func(groups []mpte.TunnelName) bool { return groups == nil })
}

// checkSize refuses a plan that BGP cannot carry.
func checkSize(p *mpte.Plan) error {
	for _, policy := range p.Policies {
		path := mpte.CandidatePath{PathKey: mpte.PathKey{Endpoint: policy.Endpoint}, Headend: policy.Headend.BGPID}
		for _, list := range policy.Lists {
			sids := make([]mpte.SID, 0, len(list.Segments)+1)
			for _, segment := range list.Segments {
				sids = append(sids, segment.SID)
			}
			// Any SID of the same kind takes as much room as a BSID.
			path.BSID = sids[0]
			if list.Junction || list.Via != "" {
				sids = append(sids, path.BSID)
			}
			path.Lists = append(path.Lists, mpte.WeightedList{Weight: list.Weight, SIDs: sids})
		}
		if size := nlri.PolicySize(path); size > nlri.MaxMessageSize {
			return fmt.Errorf("its %d lists at %s need a BGP UPDATE of %d bytes, and the most is %d: set max-lists on that node",
				len(policy.Lists), policy.Headend.Name, size, nlri.MaxMessageSize)
		}
	}
	return nil
}
