package rollout

import (
	"time"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// Job is a computation for the driver to run while it goes on calling Step, so
// that planning never delays the pruning of a failure.
type Job struct {
	// Request is the input of plan.Compute.
	Request plan.Request

	machine *Machine // nil once answered
	groups  []*group
	// The Machine's last revision and its planner's epoch, when it asked.
	revision Revision
	epoch    uint64
}

// priority is how soon a group is to be recomputed.
type priority uint8

const (
	idle       priority = iota
	background          // it works, and may have a better DAG
	urgent              // its intent or its path has changed
	critical            // and an ingress delivers nothing
)

// A Job is bounded so that a repair never queues for long behind it. The first
// after a failure is smaller still, since no result is used until all are in.
const (
	firstBatch      = 4
	urgentBatch     = 256
	backgroundBatch = 32
)

// planner is the queue of groups to compute.
type planner struct {
	// queues holds groups in order of arrival. One whose priority has since changed is skipped.
	queues [critical + 1][]*group
	job    *Job
	// tunnels is shared by Requests until an intent changes, since a repair waits while one is made.
	tunnels []mpte.Tunnel
	// failed is set from the failure of a link until the next Job.
	failed bool
	// epoch counts the changes to what plans are computed from, and requestedAt
	// is its value at the first Request since the last Apply.
	epoch, requestedAt uint64
	requested          bool
	reoptimizeAt       time.Time
}

func (m *Machine) replan(g *group, p priority) {
	if p > g.queue && g.lead() != nil {
		g.queue = p
		m.planner.queues[p] = append(m.planner.queues[p], g)
	}
}

// hurry has g, if it is dropping traffic, computed before those that are not.
func (m *Machine) hurry(g *group) {
	if g.queue == urgent && m.worstIngress(g) == severed {
		m.replan(g, critical)
	}
}

func (m *Machine) replanAll() {
	for _, g := range m.allGroups() {
		m.replan(g, background)
	}
}

// Reoptimize recomputes the named tunnels, or all if none is named.
func (m *Machine) Reoptimize(names ...mpte.TunnelName) error {
	if err := m.mustExist(names); err != nil {
		return err
	}
	if len(names) == 0 {
		m.replanAll()
	}
	for _, name := range names {
		m.replan(m.tunnels[name], urgent)
	}
	return nil
}

func (m *Machine) reoptimizeWhenDue() {
	at := m.planner.reoptimizeAt
	if m.cfg.Reoptimize <= 0 || at.After(m.now) {
		return
	}
	m.planner.reoptimizeAt = m.now.Add(m.cfg.Reoptimize)
	if !at.IsZero() {
		m.replanAll()
	}
}

func (m *Machine) nextJob() *Job {
	if m.planner.job != nil {
		return nil
	}
	limit := urgentBatch
	if m.planner.failed {
		limit, m.planner.failed = firstBatch, false
	}
	groups, shunned := m.dequeue(critical, limit)
	if len(groups) == 0 {
		groups, shunned = m.dequeue(urgent, limit)
	}
	if len(groups) == 0 {
		groups, shunned = m.dequeue(background, backgroundBatch)
	}
	if len(groups) == 0 {
		return nil
	}
	job := m.newJob()
	job.groups = groups
	job.Request.Avoid = append(job.Request.Avoid, shunned...)
	for _, g := range groups {
		job.Request.Groups = append(job.Request.Groups, g.name)
		g.computing = true
	}
	m.planner.job = job
	return job
}

func (m *Machine) newJob() *Job {
	job := &Job{Request: m.request(), machine: m, revision: m.globals.LastRevision, epoch: m.planner.epoch}
	job.Request.Accepted = true
	return job
}

// dequeue takes groups that can share a Job. One that shuns nodes has a Job to itself.
func (m *Machine) dequeue(p priority, limit int) (groups []*group, shunned []mpte.Element) {
	queue := &m.planner.queues[p]
	for len(*queue) > 0 && len(groups) < limit && shunned == nil {
		if g := (*queue)[0]; g.queue == p && m.groups[g.name] == g {
			if shunned = m.shunned(g); shunned != nil && len(groups) > 0 {
				return groups, nil
			}
			if g.queue = idle; g.lead() != nil {
				groups = append(groups, g)
			}
		}
		*queue = (*queue)[1:]
	}
	return groups, shunned
}

// shunned returns the nodes that a repair of g should avoid, since they will not take its policies.
// While g still delivers they are retried instead.
func (m *Machine) shunned(g *group) (nodes []mpte.Element) {
	m.pass++
	if m.worstIngress(g) == intact {
		return nil
	}
	for _, e := range g.entries {
		if e.failed && e.Role == mpte.RoleJunction {
			nodes = append(nodes, mpte.Element{Node: e.Headend.Name})
		}
	}
	if g.failure != nil && g.failure.Node != "" {
		nodes = append(nodes, mpte.Element{Node: g.failure.Node})
	}
	return nodes
}

// request is the input for computing any group as things stand.
func (m *Machine) request() plan.Request {
	if m.planner.tunnels == nil {
		m.planner.tunnels = m.Tunnels()
	}
	r := plan.Request{
		Topology:       m.network.offered,
		Tunnels:        m.planner.tunnels,
		Installed:      make(map[mpte.TunnelName]*mpte.Plan, len(m.groups)),
		Avoid:          m.avoided(),
		Broken:         m.broken(),
		JunctionColors: m.cfg.Colors,
		Reserved:       m.Reserved(),
		MaxUtilization: m.cfg.MaxUtilization,
	}
	for name, g := range m.groups {
		if p := g.preferred(); p != nil {
			r.Installed[name] = p
		}
	}
	return r
}

// Planned answers a Job with what the planner returned. A Job of another Machine
// is ignored, and so are results that are outbid (see [plan.Request.Outbid]).
func (m *Machine) Planned(job *Job, results []plan.Result) {
	if job == nil || job.machine != m {
		return
	}
	if job.machine = nil; job == m.planner.job {
		m.planner.job = nil
	}
	if job.Request.Outbid(results, m.Reserved()) {
		results = nil
	}
	unanswered, overtaken, first := groupSet{}, groupSet{}, awaited(results)
	for _, g := range job.groups {
		unanswered[g], overtaken[g] = true, g.overtaken
		g.computing, g.overtaken, m.awake[g] = false, false, true
	}
	for _, r := range results {
		g := m.groups[r.Group]
		asked := unanswered[g]
		by := m.groups[r.PreemptedBy]
		needless := r.PreemptedBy != "" && (by == nil || by.revision > job.revision || overtaken[by])
		if overtaken[g] || needless {
			continue
		}
		delete(unanswered, g)
		switch {
		case g == nil || g.revision > job.revision || g.lead() == nil:
		case job.epoch != m.planner.epoch && m.crossesForbidden(r.Plan):
			m.replan(g, urgent)
		case !asked || first[g.name] || r.PreemptedBy != "":
			if m.direct(g, r); job.epoch != m.planner.epoch {
				m.replan(g, urgent)
			}
		case r.Err == nil:
			g.pending = g.target(r.Plan)
		case g.queue < urgent:
			m.cannotPlan(g, r.Err)
		}
	}
	for _, g := range unanswered.sorted() {
		m.replan(g, urgent)
	}
	m.sequence(results)
}

// target returns p as a plan for g's present intents, not yet placed in a version.
func (g *group) target(p *mpte.Plan) *Target {
	return &Target{Plan: p, Revision: g.revision, DataPlane: g.lead().DataPlane, BSIDs: g.lead().BSIDs}
}
