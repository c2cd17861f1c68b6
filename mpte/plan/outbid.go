package plan

import "slices"

// Outbid reports whether results, which were computed from r, count on
// bandwidth that others have reserved since. now is what is reserved at present.
func (r *Request) Outbid(results []Result, now *Reservations) bool {
	if r.Reserved == nil || !slices.ContainsFunc(results, func(x Result) bool { return x.Plan != nil && x.Plan.Bandwidth > 0 }) {
		return false
	}
	var after *Reservations
	for id, held := range now.links {
		capacity := r.capacity(id)
		margin := rounding * capacity
		if capacity == 0 || held.sum <= r.Reserved.links[id].sum+margin {
			continue
		}
		if after == nil {
			after = now.replacing(results)
		}
		if after.links[id].sum > max(held.sum, capacity*r.mostUtilization())+margin {
			return true
		}
	}
	return false
}

// replacing returns what would be reserved once results are installed.
func (r *Reservations) replacing(results []Result) *Reservations {
	after := r.Snapshot()
	for _, result := range results {
		if result.Err == nil || result.PreemptedBy != "" {
			after.Set(result.Group, result.Plan)
		}
	}
	return after
}
