package controller

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// Severity ranks a Finding.
type Severity string

// The severities.
const (
	SeverityError   Severity = "error"   // tunnels are or will be affected
	SeverityWarning Severity = "warning" // they may be
)

// Finding is something wrong with a deployment, and what to do about it.
type Finding struct {
	Severity Severity
	// Check is a fixed word for the kind of finding.
	Check                    string
	Subject, Problem, Remedy string
}

// Diagnosis is what Doctor examined and found.
type Diagnosis struct {
	Findings                     []Finding // errors first
	Peers, Nodes, Links, Tunnels int
}

// examination is the evidence, and the findings so far.
type examination struct {
	Network
	fault     error
	standing  Standing
	peers     []Peer
	statuses  []rollout.Status
	reporters map[netip.Addr]bool
	problems  []string
	unmatched []string
	findings  []Finding
}

// Doctor checks the deployment.
func (c *Controller) Doctor(ctx context.Context) (Diagnosis, error) {
	e, err := ask(ctx, c, func() (*examination, error) {
		return &examination{Network: c.network(), fault: c.fault, reporters: c.view.reports.reporters(), problems: c.problems()}, nil
	})
	if err != nil {
		return Diagnosis{}, err
	}
	e.standing = c.Standing()
	if e.peers, err = c.Peers(ctx); err != nil {
		return Diagnosis{}, err
	}
	if e.statuses, err = c.AllStatuses(ctx); err != nil {
		return Diagnosis{}, err
	}
	if e.Paused == "" {
		e.unmatched = c.cfg.Overlay.Unmatched(e.Topology)
	}
	return e.diagnose(), nil
}

func (e *examination) diagnose() Diagnosis {
	e.checkController()
	for _, p := range e.peers {
		e.checkPeer(p)
	}
	e.checkTopology()
	e.checkTunnels()
	slices.SortStableFunc(e.findings, func(a, b Finding) int { return cmp.Compare(a.Severity, b.Severity) })
	return Diagnosis{Findings: e.findings, Peers: len(e.peers), Nodes: len(e.Topology.Nodes()), Links: len(e.Topology.Links()), Tunnels: len(e.statuses)}
}

func (e *examination) find(severity Severity, check, subject, problem, remedy string) {
	e.findings = append(e.findings, Finding{severity, check, subject, problem, remedy})
}

var pauseRemedies = map[string]string{
	pausedNoFeed:     "bring up a neighbour that sends BGP-LS",
	pausedLoading:    "wait; a reflector that has restarted sends End-of-RIB once its own neighbours are back",
	pausedNoTopology: "export the IGP into BGP-LS on a router, and check the reflector's outbound policy",
	pausedRefilling:  fmt.Sprintf("wait: the topology is taken as it is within %s", patience),
	pausedNoPolicies: "enable the SR Policy family (SAFI 73) on a neighbour",
}

func (e *examination) checkController() {
	const subject = "controller"
	switch {
	case e.standing.Fault != nil:
		e.find(SeverityError, "halted", subject, e.standing.Fault.Error(), "restore etcd's quorum, or this controller's way to it")
	case e.fault != nil:
		e.find(SeverityError, "halted", subject, e.fault.Error(), "free disk space or mend the store; rollouts resume by themselves")
	case e.Paused != "":
		e.find(SeverityError, "paused", subject, "it changes nothing while "+e.Paused, pauseRemedies[e.Paused])
	}
	for _, m := range e.standing.Members {
		if !m.Present {
			e.find(SeverityWarning, "controller-absent", "controller "+m.ID.String(), "it holds no lease in etcd, so it cannot take over",
				"start it or, if it is gone for good, run `mpte retire "+m.ID.String()+"`")
		}
	}
	if len(e.peers) == 0 {
		e.find(SeverityError, "no-peers", subject, "it has no BGP neighbour", "list the route reflectors under neighbors in its configuration")
	}
}

func (e *examination) checkPeer(p Peer) {
	subject := "peer " + p.Address.String()
	if !p.Established {
		problem := "the session is " + p.State
		if p.LastError != "" {
			problem += ": " + p.LastError
		}
		if p.Feed == FeedStale {
			problem += "; what it last sent is still in use"
		}
		e.find(SeverityWarning, "session-down", subject, problem, "check its address, port, AS number and password, and that it lists the controller as a neighbour")
		return
	}
	// IPv6 policies are wanted only where there are IPv6 endpoints.
	ipv6 := slices.ContainsFunc(e.statuses, func(s rollout.Status) bool {
		return slices.ContainsFunc(s.Policies, func(p rollout.PolicyStatus) bool { return p.Key.Endpoint.Is6() })
	})
	for _, family := range []nlri.Family{nlri.LinkState, nlri.SRPolicy4, nlri.SRPolicy6} {
		if !slices.Contains(p.Offered, family) || slices.Contains(p.Families, family) || family == nlri.SRPolicy6 && !ipv6 {
			continue
		}
		severity := SeverityError
		if slices.ContainsFunc(e.peers, func(other Peer) bool { return other.Established && slices.Contains(other.Families, family) }) {
			severity = SeverityWarning
		}
		e.find(severity, "family-not-negotiated", subject, fmt.Sprintf("%s was offered and not negotiated", family),
			"enable it on the peer, or leave it out of this neighbour's families")
	}
	if !p.GracefulRestart && (slices.Contains(p.Families, nlri.SRPolicy4) || slices.Contains(p.Families, nlri.SRPolicy6)) {
		e.find(SeverityWarning, "no-graceful-restart", subject, "it will drop every policy when the controller restarts",
			"enable graceful restart for the SR Policy families at both ends")
	}
}

// findAtNodes makes one finding of what many nodes may share.
func (e *examination) findAtNodes(check, problem, remedy string, has func(*mpte.Node) bool) {
	const named = 20
	var names []string
	for _, n := range e.Topology.Nodes() {
		if n.Unusable == "" && !n.Incapable && has(n) {
			names = append(names, string(n.Name))
		}
	}
	switch {
	case len(names) == 1:
		e.find(SeverityWarning, check, "node "+names[0], problem, remedy)
	case len(names) > named:
		names = append(names[:named-1], fmt.Sprintf("%s and %d more", names[named-1], len(names)-named))
		fallthrough
	case len(names) > 1:
		e.find(SeverityWarning, check, "nodes "+strings.Join(names, ", "), problem, remedy)
	}
}

func (e *examination) checkTopology() {
	for _, n := range e.Topology.Nodes() {
		if n.Unusable != "" {
			e.find(SeverityWarning, "unusable-node", "node "+string(n.Name), n.Unusable, "mend what it advertises, or correct it in the network file")
		}
	}
	e.findAtNodes("no-srlb", "no SRLB is advertised, so tunnels cross with no junction and need more and longer lists",
		"configure an SRLB, set bsids in the network file, or give tunnels bsids: by-node",
		func(n *mpte.Node) bool { return n.BSIDs.Size() == 0 && !n.Locator.IsValid() })
	e.findAtNodes("msd-zero", "the MSD is 0 or not advertised, so no policy can be held",
		"have the IGP advertise the MSD, or set msd or capable: false in the network file",
		func(n *mpte.Node) bool { return n.MSD == 0 && n.MSD6 == 0 })
	for _, l := range e.Topology.Links() {
		if l.Unusable != "" {
			e.find(SeverityWarning, "unusable-link", fmt.Sprintf("link %s from %s", l.Name, l.From), l.Unusable,
				"check the link and what both of its ends advertise")
		}
	}
	for _, problem := range e.problems {
		e.find(SeverityWarning, "ignored-route", "BGP-LS", problem, "mend it at its source; `mpte record` captures the feed for a bug report")
	}
	for _, entry := range e.unmatched {
		e.find(SeverityWarning, "overlay-unmatched", "network file", entry+" matches nothing that was learnt", "compare its name and router-id with `mpte get topology`")
	}
	for _, element := range e.Drained {
		e.find(SeverityWarning, "drained", element.String(), "tunnels keep off it", "run `mpte undrain` once the work on it is done")
	}
}

func (e *examination) checkTunnels() {
	silent := map[mpte.NodeID]bool{}
	for _, s := range e.statuses {
		var suspects []mpte.NodeID
		problem := "it is " + string(s.State)
		if s.Failure != nil {
			suspects, problem = append(suspects, s.Failure.Node), problem+": "+s.Failure.Reason
		}
		for _, p := range s.Policies {
			if p.Reason != "" && p.State != rollout.StateDown {
				suspects = append(suspects, p.Headend.Name)
			}
		}
		for _, name := range suspects {
			if n := e.Topology.Node(name); n != nil && !silent[name] && e.neverReports(n) {
				silent[name] = true
				e.find(SeverityError, "no-reports", "node "+string(name), "it was sent a policy and has no state report",
					"check that it receives policies for BGP identifier "+n.Headend().BGPID.String()+
						" and that its reports reach the controller; if it cannot report, set confirm: timer for it in the network file")
			}
		}
		severity := SeverityError
		switch s.State {
		case rollout.StateDegraded:
			severity = SeverityWarning
			fallthrough
		case rollout.StateFailed, rollout.StateDown:
			e.find(severity, "tunnel-"+string(s.State), "tunnel "+string(s.Tunnel.Name), problem, "see `mpte describe`; applying it again retries it")
		}
	}
}

func (e *examination) neverReports(n *mpte.Node) bool {
	return n.Confirm == mpte.ConfirmReport && !e.reporters[n.RouterID] && !e.reporters[n.RouterID6] && !e.reporters[n.BGPID]
}
