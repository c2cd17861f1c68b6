package files

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const noMark rune = 0

var (
	// localRate is digits with their separators, an exponent, and a unit.
	localRate = regexp.MustCompile(`^\+?([.,]?\d(?:[\d.,'’_ ]*\d)?)([eE][+-]?\d+)? *(.*)$`)
	// eitherWay is a number in which one mark could be a decimal point or could group thousands.
	eitherWay = regexp.MustCompile(`^[1-9]\d{0,2}[.,]\d{3}$`)
	// grouped allows the lakh as well as the thousand.
	grouped = regexp.MustCompile(`^\d*$|^\d{1,3}([.,'’_ ]\d{2,3})*[.,'’_ ]\d{3}$`)
)

func startsAsNumber(text string) bool { return localRate.MatchString(text) }

// decimalMark returns the decimal mark that a number shows its writer to use, if it does.
func decimalMark(text string) rune {
	m := localRate.FindStringSubmatch(text)
	if m == nil || eitherWay.MatchString(m[1]) && m[2] == "" {
		return noMark
	}
	switch last := strings.LastIndexAny(m[1], ".,"); {
	case last < 0:
		return noMark
	case strings.Count(m[1], m[1][last:last+1]) > 1:
		return '.' + ',' - rune(m[1][last])
	default:
		return rune(m[1][last])
	}
}

// parseLocalRate reads a bandwidth as a spreadsheet writes it. A bare number is in the given unit.
func parseLocalRate(text string, mark rune, unit string) (mpte.Bandwidth, error) {
	if text == "-" || text == "–" {
		return 0, nil // 0 in the accounting format
	}
	m := localRate.FindStringSubmatch(text)
	switch own := decimalMark(text); {
	case m == nil:
		return ParseBandwidth(text)
	case mark == noMark && strings.ContainsAny(m[1], ".,"):
		return 0, fmt.Errorf("the mark in %q could be a decimal point or could group thousands: save the numbers without grouping, and with other than three decimals", text)
	case own != noMark && own != mark:
		return 0, fmt.Errorf("%q does not use %q as its decimal mark, as earlier numbers do", text, mark)
	}
	whole, fraction, divided := strings.Cut(m[1], string(mark))
	if !grouped.MatchString(whole) {
		return 0, fmt.Errorf("%q is not a number", text)
	}
	number := strings.Map(func(r rune) rune {
		if r < '0' || r > '9' {
			return -1
		}
		return r
	}, whole)
	if divided {
		number += "." + fraction
	}
	if m[3] != "" {
		unit = m[3]
	}
	return ParseBandwidth(number + m[2] + unit)
}
