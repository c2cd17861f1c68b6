package controller

import (
	"context"
	"fmt"

	"github.com/mpte-sr/gobgp-mpte/internal/cores"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// compute is plan.Compute on every core.
func compute(ctx context.Context, request plan.Request) []plan.Result {
	return sendable(plan.Compute(ctx, cores.Lend(request)))
}

// sendable refuses the plans that BGP cannot carry.
func sendable(results []plan.Result) []plan.Result {
	for i := range results {
		if r := &results[i]; r.Err == nil {
			if err := checkSize(r.Plan); err != nil {
				r.Plan, r.Err = nil, &plan.Error{Tunnel: r.Group, Err: err}
			}
		}
	}
	return results
}

func checkSize(p *mpte.Plan) error {
	for _, policy := range p.Policies {
		for _, lists := range [][]mpte.SegmentList{policy.Lists, policy.Backups} {
			if size := updateSize(&policy, lists); size > nlri.MaxMessageSize {
				return fmt.Errorf("its %d lists at %s need a BGP UPDATE of %d bytes, and the most is %d: set max-lists on that node",
					len(lists), policy.Headend.Name, size, nlri.MaxMessageSize)
			}
		}
	}
	return nil
}

func updateSize(policy *mpte.Policy, lists []mpte.SegmentList) int {
	if len(lists) == 0 {
		return 0
	}
	path := mpte.CandidatePath{PathKey: mpte.PathKey{Endpoint: policy.Endpoint}, Headend: policy.Headend.BGPID}
	for _, list := range lists {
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
	return nlri.PolicySize(path)
}
