package update

import (
	"slices"
	"time"

	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// Offer is what one side's OPEN says about the UPDATEs to come.
type Offer struct {
	Families        []nlri.Family
	GracefulRestart bool
	RestartTime     time.Duration
}

// Agree returns what holds for a session between us and the peer.
func (ours Offer) Agree(theirs Offer) (agreed Offer) {
	if len(theirs.Families) == 0 {
		theirs.Families = []nlri.Family{nlri.IPv4Unicast}
	}
	for _, f := range ours.Families {
		if slices.Contains(theirs.Families, f) {
			agreed.Families = append(agreed.Families, f)
		}
	}
	if ours.GracefulRestart && theirs.GracefulRestart {
		agreed.GracefulRestart, agreed.RestartTime = true, theirs.RestartTime
	}
	return agreed
}
