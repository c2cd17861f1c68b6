package agent

import (
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
	"github.com/mpte-sr/gobgp-mpte/server/internal/dataplane"
)

// report originates the state of each candidate path of policies (RFC 9857).
func (a *Agent) report(policies map[*policy]bool) {
	if a.config.Self.Confirm == mpte.ConfirmTimer {
		return
	}
	var routes []nlri.Route
	var gone []nlri.Key
	for p := range policies {
		for _, c := range p.candidates {
			if c.has(list.pending) {
				continue // a rollout must not be confirmed on a list that is about to fail
			}
			r := a.describe(p, c)
			if c.reported != nil && sameReport(c.reported, r) {
				continue
			}
			if c.reported != nil {
				p.orphans = append(p.orphans, c.reported.ReportKey)
			}
			// A report that is replaced is not withdrawn, even if its route came and went.
			p.orphans = slices.DeleteFunc(p.orphans, func(k mpte.ReportKey) bool { return k == r.ReportKey })
			c.reported = r
			routes = append(routes, nlri.EncodeReport(*r))
		}
		for _, key := range p.orphans {
			gone = append(gone, nlri.ReportKey(key))
		}
		p.orphans = nil
	}
	if err := a.originate(routes, gone); err != nil {
		a.config.Log.WithError(err).Error("Cannot send state reports")
	}
}

func (a *Agent) describe(p *policy, c *candidate) *mpte.Report {
	self := a.config.Self
	r := &mpte.Report{
		ReportKey: mpte.ReportKey{
			PathKey: c.PathKey, RouterID: self.RouterID, RouterID6: self.RouterID6,
			BGPID: a.identity.Address, ASN: a.identity.ASN, Originator: c.originator,
		},
		Preference: c.Preference, Evaluated: true, Valid: c.valid, BSIDUnavailable: c.unavailable,
	}
	if self.RouterID.Is6() {
		r.RouterID, r.RouterID6 = a.identity.Address, self.RouterID
	}
	if c == p.active {
		r.Active, r.Valid = p.inService(), p.inService()
	}
	if c == p.active || !c.valid && c.has(list.down) && (c.BSID == p.BSID || !c.BSID.IsValid()) {
		r.BSID = p.BSID
	}
	for i, l := range c.lists {
		reported := mpte.ReportedList{WeightedList: c.Lists[i]}
		reported.Valid, reported.Down = p.judge(l)
		r.Lists = append(r.Lists, reported)
	}
	return r
}

// judge takes the data plane's word for a list that it was given.
func (p *policy) judge(l list) (valid, down bool) {
	if l.slot < 0 {
		return l.resolves, l.down()
	}
	state := p.state.Lists[l.slot]
	return state != dataplane.ListUnresolved, l.down() || state == dataplane.ListDown
}

func sameReport(a, b *mpte.Report) bool {
	return a.ReportKey == b.ReportKey && a.Preference == b.Preference && a.Valid == b.Valid && a.Active == b.Active &&
		a.BSID == b.BSID && a.BSIDUnavailable == b.BSIDUnavailable &&
		slices.EqualFunc(a.Lists, b.Lists, func(x, y mpte.ReportedList) bool {
			return x.Valid == y.Valid && x.Down == y.Down && sameList(x.WeightedList, y.WeightedList)
		})
}
