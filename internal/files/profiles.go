package files

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// profile names a kind of router.
type profile string

// profiles come from vendors' documents and models; none was measured on hardware.
// Where releases differ they take the lower limit.
var profiles = map[profile]sharedKeys{
	"iosxr": {Confirm: new(mpte.ConfirmReport), MaxLists: new(uint16(64)), BSIDs: &labelBlock{{First: 15000, Last: 15999}}},
	"junos": {Confirm: new(mpte.ConfirmTimer), MaxLists: new(uint16(8)), MSD: new(uint8(5)), BSIDs: &labelBlock{{First: 1000000, Last: 1048575}}},
	// SR OS uses that many lists only once "sr-policies ecmp" is raised from 1.
	"sros": {Confirm: new(mpte.ConfirmTimer), MaxLists: new(uint16(16))},
	"eos":  {Confirm: new(mpte.ConfirmTimer), MSD: new(uint8(12)), BSIDs: &labelBlock{{First: 965536, Last: 1031071}}},
	"vrp":  {Confirm: new(mpte.ConfirmReport), MaxLists: new(uint16(64)), MSD: new(uint8(10))},
	// A kernel label route expresses a weight by repeating its next hop.
	"linux": {Confirm: new(mpte.ConfirmReport), MaxWeightSum: new(mpte.Weight(64))},
}

func (p *profile) UnmarshalText(text []byte) error {
	*p = profile(strings.NewReplacer("-", "", " ", "").Replace(strings.ToLower(string(text))))
	if _, ok := profiles[*p]; !ok {
		return fmt.Errorf("%q is not one of %s", text, strings.Trim(fmt.Sprint(slices.Sorted(maps.Keys(profiles))), "[]"))
	}
	return nil
}
