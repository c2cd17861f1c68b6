package plan

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/mpte-sr/gobgp-mpte/internal/suggest"
	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const longestName = 255

// validate checks what can be judged without the topology.
func (b *batch) validate(group mpte.TunnelName) *Error {
	members := b.groups[group]
	if len(members) == 0 {
		return invalid(&mpte.Tunnel{Name: group}, "", "", "there is no such tunnel")
	}
	for _, t := range members {
		if err := cmp.Or(b.validateIdentity(t), validateChoices(t), validateNumbers(t), b.validatePartners(t)); err != nil {
			return err
		}
	}
	for _, t := range members[1:] {
		if key := firstDifference(members[0], t); key != "" {
			return invalid(t, key, "", "it differs from that of %q: tunnels that share %q may differ only in name, color, ingresses and bandwidth", members[0].Name, group)
		}
	}
	if cycle := b.viaCycle([]mpte.TunnelName{group}); cycle != nil {
		return invalid(members[0], keyVia, "", "it leads in a circle: %s", join(cycle, " > "))
	}
	if b.Topology == nil {
		return impossible(members[0], "", "", "the topology is not known yet")
	}
	return nil
}

func (b *batch) validateIdentity(t *mpte.Tunnel) *Error {
	switch {
	case !printable(t.Name):
		return invalid(t, keyName, t.Name, "a name is 1 to %d bytes of printable text", longestName)
	case b.repeated[t.Name]:
		return invalid(t, keyName, t.Name, "two tunnels have this name")
	case t.Share != "" && !printable(t.Share):
		return invalid(t, keyShare, t.Share, "a name is 1 to %d bytes of printable text", longestName)
	case t.Color == 0:
		return invalid(t, keyColor, "", "a colour from 1 up is required")
	case !b.Accepted && b.JunctionColors.Contains(t.Color):
		return invalid(t, keyColor, fmt.Sprint(t.Color), "%d is in the range %s, which is reserved for junctions", t.Color, b.JunctionColors)
	case len(t.Ingresses) == 0:
		return invalid(t, keyIngresses, "", "at least one is required")
	case len(t.Egresses) == 0:
		return invalid(t, keyEgresses, "", "at least one is required")
	}
	return nil
}

func printable(name mpte.TunnelName) bool {
	s := string(name)
	return strings.TrimSpace(s) != "" && len(s) <= longestName && utf8.ValidString(s) &&
		!strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) })
}

func validateChoices(t *mpte.Tunnel) *Error {
	known := func(key string, ok bool) *Error {
		if ok {
			return nil
		}
		return invalid(t, key, "", "it is not one of the choices")
	}
	return cmp.Or(
		known(keyMetric, t.Metric <= mpte.MetricHops),
		known(keyBalance, t.Balance <= mpte.BalanceOptimal),
		known(keyJunctions, t.Junctions <= mpte.JunctionsAll),
		known(keySegments, t.Segments <= mpte.SegmentsAdjacency),
		known(keyDataPlane, t.DataPlane <= mpte.SRv6),
		known(keyBSIDs, t.BSIDs <= mpte.BSIDByNode),
		known(keyOnFailure, t.OnFailure <= mpte.OnFailurePartial),
		known(keyProtect, t.Protect <= mpte.ProtectNode),
		known(keyDisjoint, t.Disjoint <= mpte.DisjointSRLG),
	)
}

func validateNumbers(t *mpte.Tunnel) *Error {
	s, forms := t.Slack, 0
	for _, given := range []bool{s.Cost != 0, s.Percent != 0, s.Time != 0, s.Any} {
		if given {
			forms++
		}
	}
	switch {
	case forms > 1 || !finite(s.Percent) || s.Time < 0:
		return invalid(t, keySlack, "", "it is one number, percentage or time, not below 0, or any")
	case s.Time != 0 && t.Metric != mpte.MetricDelay:
		return invalid(t, keySlack, s.String(), "a time needs metric: delay, and the metric is %s", t.Metric)
	case !finite(t.Bandwidth):
		return invalid(t, keyBandwidth, "", "it is a finite rate, not below 0")
	case t.DataPlane == mpte.SRv6 && t.BSIDs == mpte.BSIDGlobal:
		return invalid(t, keyBSIDs, t.BSIDs.String(), "an SRv6 BSID lies in its node's locator, so it cannot be global")
	}
	for _, ref := range slices.Sorted(maps.Keys(t.IngressBandwidth)) {
		if !finite(t.IngressBandwidth[ref]) {
			return invalid(t, keyBandwidth, ref, "that of %s is not a finite rate from 0 up", ref)
		}
	}
	return nil
}

func finite[F ~float64](f F) bool { return f >= 0 && !math.IsInf(float64(f), 1) }

// firstDifference returns a key in which two tunnels of one group disagree, or "".
func firstDifference(a, b *mpte.Tunnel) string {
	for _, field := range []struct {
		key  string
		same bool
	}{
		{keyEgresses, sameSet(a.Egresses, b.Egresses)},
		{keyMetric, a.Metric == b.Metric},
		{keySlack, a.Slack == b.Slack},
		{keyStrict, a.Strict == b.Strict},
		{keyIncludeAny, sameSet(a.IncludeAny, b.IncludeAny)},
		{keyIncludeAll, sameSet(a.IncludeAll, b.IncludeAll)},
		{keyExcludeAny, sameSet(a.ExcludeAny, b.ExcludeAny)},
		{keyExcludeSRLGs, sameSet(a.ExcludeSRLGs, b.ExcludeSRLGs)},
		{keyExcludeNodes, sameSet(a.ExcludeNodes, b.ExcludeNodes)},
		{keyExcludeLinks, sameSet(a.ExcludeLinks, b.ExcludeLinks)},
		{keyBalance, a.Balance == b.Balance},
		{keyJunctions, a.Junctions == b.Junctions && sameSet(a.JunctionNodes, b.JunctionNodes)},
		{keySegments, a.Segments == b.Segments},
		{keyDataPlane, a.DataPlane == b.DataPlane},
		{keyBSIDs, a.BSIDs == b.BSIDs},
		{keyOnFailure, a.OnFailure == b.OnFailure},
		{keyProtect, a.Protect == b.Protect},
		{keySetupPriority, a.SetupPriority == b.SetupPriority},
		{keyHoldPriority, a.HoldPriority == b.HoldPriority},
		{keyDAG, maps.EqualFunc(a.DAG, b.DAG, maps.Equal)},
		{keyVia, sameSet(a.Via, b.Via)},
	} {
		if !field.same {
			return field.key
		}
	}
	return ""
}

func set[T cmp.Ordered](items []T) []T { return slices.Compact(slices.Sorted(slices.Values(items))) }

func sameSet[T cmp.Ordered](a, b []T) bool { return slices.Equal(set(a), set(b)) }

func join[S ~string](names []S, separator string) string {
	words := make([]string, len(names))
	for i, name := range names {
		words[i] = string(name)
	}
	return strings.Join(words, separator)
}

// viaCycle follows via from the last group of a trail, and returns a trail that repeats itself, or nil.
func (b *batch) viaCycle(trail []mpte.TunnelName) []mpte.TunnelName {
	group := trail[len(trail)-1]
	if b.sound[group] {
		return nil
	}
	if slices.Contains(trail[:len(trail)-1], group) {
		return trail
	}
	for _, name := range set(b.groups[group][0].Via) {
		if next := b.tunnels[name]; next != nil {
			if cycle := b.viaCycle(append(trail, next.Group())); cycle != nil {
				return cycle
			}
		}
	}
	b.sound[group] = true
	return nil
}

func (b *batch) unknownTunnel(name mpte.TunnelName) error {
	return &mpte.UnknownError{Kind: "tunnel", Name: string(name), Nearest: suggest.NearestKey(name, b.tunnels)}
}
