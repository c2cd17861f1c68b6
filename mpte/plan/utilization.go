package plan

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Utilization is a fraction of a link's bandwidth.
type Utilization float64

// Unlimited is the MaxUtilization at which no tunnel is refused for bandwidth.
const Unlimited Utilization = math.MaxFloat32

// mostOverbooking keeps 80, typed for 80%, from meaning 8000%.
const mostOverbooking = 4

func (u Utilization) String() string {
	if u >= Unlimited {
		return "none"
	}
	return strconv.FormatFloat(math.Round(float64(u)*1e4)/100, 'f', -1, 64) + "%"
}

// UnmarshalText reads a percentage, a fraction or "none".
func (u *Utilization) UnmarshalText(text []byte) error {
	word := strings.ToLower(strings.Join(strings.Fields(string(text)), ""))
	number, percent := strings.CutSuffix(word, "%")
	value, err := strconv.ParseFloat(number, 64)
	switch valid := err == nil && value > 0 && value < float64(Unlimited); {
	case word == "none":
		*u = Unlimited
	case valid && percent:
		*u = Utilization(value / 100)
	case valid && value <= mostOverbooking:
		*u = Utilization(value)
	default:
		return fmt.Errorf("%q is not a utilisation: write a percentage (80%%), a fraction (0.8) or none", text)
	}
	return nil
}
