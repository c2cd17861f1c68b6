package files

import (
	"cmp"
	"encoding/csv"
	"errors"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

const delimiters = ",;\t|"

// sheet is a CSV file, without its empty rows and comments.
type sheet struct {
	*Demands
	topology  *mpte.Topology
	folded    map[string][]mpte.NodeID // by name in lower case
	delimiter rune
	rows      []sheetRow
	cells     []rateCell
	unit      string // of bare numbers: "", k, M, G or T
}

type sheetRow struct {
	line  int
	cells []string
}

func (r sheetRow) cell(column int) string {
	if column < len(r.cells) {
		return r.cells[column]
	}
	return ""
}

// rateCell is a demand whose number waits until the whole file has shown its decimal mark.
type rateCell struct {
	pairDemand
	text string
}

// The headings of a list's columns, in lower case and without a unit.
var headings = [3]*regexp.Regexp{
	regexp.MustCompile(`^(from|source|src|ingress|origin)(node|router|name)?$`),
	regexp.MustCompile(`^(to|destination|dest|dst|target|egress)(node|router|name)?$`),
	regexp.MustCompile(`^(bandwidth|bw|demand|rate|traffic|volume|load|value|)$`),
}

var (
	unitInText  = regexp.MustCompile(`(?:^|[^a-zA-Z])(?:(?i:in) )?([kKmMgGtT]?)(?:(B|(?i:bytes?))|b|(?i:bits?))(?i:[ _]?(?:ps|/s(?:ec)?))\b|(?:^|[^a-zA-Z])([kKmMgGtT])(?i:bits?)\b|[(\[]([kKmMgGtT])[)\]]`)
	notALetter  = regexp.MustCompile(`[^a-z]`)
	totalName   = regexp.MustCompile(`^(?i:(grand |sub)?totals?|sum):?$`)
	declaredSep = regexp.MustCompile(`^"?(?i:sep)=(.)"?\n`)
)

// readCSV reads a list with a row for each demand, or a square with sources down and destinations across.
func (d *Demands) readCSV(text string, t *mpte.Topology) error {
	tried := delimiters
	if m := declaredSep.FindStringSubmatch(text); m != nil {
		tried, text = m[1], text[len(m[0])-1:]
	}
	folded := map[string][]mpte.NodeID{}
	for _, n := range t.Nodes() {
		name := strings.ToLower(string(n.Name))
		folded[name] = append(folded[name], n.Name)
	}
	for _, delimiter := range tried {
		s := &sheet{Demands: d, topology: t, folded: folded, delimiter: delimiter}
		if s.split(text) != nil {
			continue
		}
		for i := range s.rows {
			if read := s.layout(i); read != nil {
				return cmp.Or(s.readUnit(s.rows[:i]...), read(), s.addCells())
			}
		}
	}
	return d.at(0).Errorf("", "expected a row with the headings from, to and bandwidth, or one with the names of the network's nodes")
}

func (s *sheet) split(text string) error {
	r := csv.NewReader(strings.NewReader(text))
	r.Comma, r.Comment, r.FieldsPerRecord, r.LazyQuotes, r.TrimLeadingSpace = s.delimiter, '#', -1, true, s.delimiter != '\t'
	for {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for i, cell := range cells {
			// A spreadsheet writes ="007" to keep text from becoming a number.
			if strings.HasPrefix(cell, `="`) {
				cell = strings.Trim(cell[1:], `"`)
			}
			cells[i] = norm.NFC.String(strings.TrimSpace(cell))
		}
		if slices.ContainsFunc(cells, filled) {
			line, _ := r.FieldPos(0)
			s.rows = append(s.rows, sheetRow{line, cells})
		}
	}
}

func filled(cell string) bool { return cell != "" }

func (s *sheet) isNode(cell string) bool {
	if _, err := netip.ParseAddr(cell); err == nil {
		return true
	}
	return s.folded[strings.ToLower(cell)] != nil
}

// layout returns how to read the table that starts at a row, or nil if none does.
func (s *sheet) layout(i int) func() error {
	row, columns := s.rows[i], [3][]int{}
	for c, cell := range row.cells {
		word := notALetter.ReplaceAllString(strings.ToLower(unitInText.ReplaceAllString(cell, "")), "")
		for role, heading := range headings {
			if heading.MatchString(word) && (word != "" || unitInText.MatchString(cell)) {
				columns[role] = append(columns[role], c)
			}
		}
	}
	first := slices.IndexFunc(row.cells, s.isNode)
	switch {
	case len(columns[0]) > 0 && len(columns[1]) > 0:
		return func() error { return s.readHeaded(i, columns) }
	case first < 0:
		return nil
	case s.isNode(row.cell(first+1)) && startsAsNumber(row.cell(first+2)) && !s.isNode(row.cell(first+2)):
		return func() error { return s.readList(s.rows[i:], first, first+1, first+2, len(row.cells)) }
	}
	rows, units := s.below(i)
	side := s.sourceColumn(row, rows)
	if side < 0 {
		return nil
	}
	return func() error {
		return cmp.Or(s.readUnit(append(units, sheetRow{row.line, []string{row.cell(side)}})...), s.readSquare(row, rows, side))
	}
}

// below returns the rows under a header, less its repeats, and apart from them any row of units.
func (s *sheet) below(i int) (rows, units []sheetRow) {
	rows = slices.DeleteFunc(slices.Clone(s.rows[i+1:]), func(r sheetRow) bool { return slices.Equal(r.cells, s.rows[i].cells) })
	if len(rows) > 0 && !slices.ContainsFunc(rows[0].cells, func(cell string) bool { return s.isNode(cell) || startsAsNumber(cell) }) {
		return rows[1:], rows[:1:1]
	}
	return rows, nil
}

// sourceColumn returns the column of a square that has nodes under a heading that is not one, or -1.
func (s *sheet) sourceColumn(header sheetRow, rows []sheetRow) int {
	if len(rows) == 0 {
		return -1
	}
	side := -1
	for c, cell := range slices.Backward(rows[0].cells) {
		if !s.isNode(header.cell(c)) && (s.isNode(cell) || side < 0 && cell != "" && c < slices.IndexFunc(header.cells, s.isNode)) {
			side = c
		}
	}
	return side
}

func (s *sheet) readHeaded(i int, columns [3][]int) error {
	header := s.rows[i]
	for role, name := range []string{"from", "to", "bandwidth"} {
		if n := len(columns[role]); n == 0 {
			return s.at(header.line).Errorf("", "no column has the heading %q", name)
		} else if n > 1 {
			return s.at(header.line).Errorf("", "%d columns could be the %s: rename all but one", n, name)
		}
	}
	rows, units := s.below(i)
	for _, row := range append(units, header) {
		if err := s.readUnit(sheetRow{row.line, []string{row.cell(columns[2][0])}}); err != nil {
			return err
		}
	}
	return s.readList(rows, columns[0][0], columns[1][0], columns[2][0], len(header.cells))
}

// readUnit takes the unit of bare numbers from a title or a heading.
func (s *sheet) readUnit(rows ...sheetRow) error {
	for _, row := range rows {
		text := strings.Join(row.cells, " ")
		if m := unitInText.FindStringSubmatch(text); m != nil && m[2] != "" && !strings.Contains(m[0], "BPS") {
			return s.at(row.line).Errorf("", "%q could be bytes or bits: give rates in bit/s, as in Mbit/s", strings.TrimSpace(text))
		} else if m != nil {
			s.unit = m[1] + m[3] + m[4]
		}
	}
	return nil
}

// isAside reports whether a row is a total or a remark.
func (s *sheet) isAside(row sheetRow) bool {
	words := slices.DeleteFunc(slices.Clone(row.cells), func(cell string) bool { return cell == "" || startsAsNumber(cell) && !s.isNode(cell) })
	if len(words) == 0 || s.isNode(words[0]) {
		return false
	}
	return totalName.MatchString(words[0]) || !slices.ContainsFunc(row.cells[slices.IndexFunc(row.cells, filled)+1:], filled)
}

// checkWidth refuses a row that a stray delimiter has shifted.
func (s *sheet) checkWidth(row sheetRow, width int) error {
	if len(row.cells) > width && slices.ContainsFunc(row.cells[width:], filled) {
		return s.at(row.line).Errorf("", "it has %d cells, and the table has %d columns: quote any cell that holds %q", len(row.cells), width, s.delimiter)
	}
	return nil
}

func (s *sheet) node(line int, cell string) (mpte.NodeID, error) {
	if alike := s.folded[strings.ToLower(cell)]; len(alike) == 1 {
		return alike[0], nil
	}
	n, err := s.topology.ResolveNode(mpte.NodeRef(cell))
	if err != nil {
		return "", s.at(line).Errorf("", "%w", err)
	}
	return n.Name, nil
}

func (s *sheet) readList(rows []sheetRow, from, to, rate, width int) error {
	for _, row := range rows {
		if s.isAside(row) {
			continue
		}
		source, errFrom := s.node(row.line, row.cell(from))
		destination, errTo := s.node(row.line, row.cell(to))
		if err := cmp.Or(s.checkWidth(row, width), errFrom, errTo); err != nil {
			return err
		}
		if row.cell(rate) == "" {
			return s.at(row.line).Errorf("", "the demand from %s to %s has no bandwidth: write 0 for none", source, destination)
		}
		s.cells = append(s.cells, rateCell{pairDemand{from: source, to: destination, line: row.line}, row.cell(rate)})
	}
	return nil
}

func (s *sheet) readSquare(header sheetRow, rows []sheetRow, side int) error {
	destinations := make([]mpte.NodeID, len(header.cells))
	for c, heading := range header.cells {
		numeric := slices.ContainsFunc(rows, func(r sheetRow) bool { return startsAsNumber(r.cell(c)) })
		if c != side && (s.isNode(heading) || numeric && heading != "" && !totalName.MatchString(heading)) {
			var err error
			if destinations[c], err = s.node(header.line, heading); err != nil {
				return err
			}
		}
	}
	for _, row := range rows {
		if s.isAside(row) {
			continue
		}
		source, err := s.node(row.line, row.cell(side))
		if err = cmp.Or(s.checkWidth(row, len(header.cells)), err); err != nil {
			return err
		}
		for c, destination := range destinations {
			if destination != "" && destination != source && row.cell(c) != "" {
				s.cells = append(s.cells, rateCell{pairDemand{from: source, to: destination, line: row.line}, row.cell(c)})
			}
		}
	}
	return nil
}

func (s *sheet) addCells() error {
	mark := noMark
	for _, c := range s.cells {
		mark = cmp.Or(mark, decimalMark(c.text))
	}
	if s.delimiter == ',' {
		mark = cmp.Or(mark, '.')
	}
	for _, c := range s.cells {
		var err error
		if c.rate, err = parseLocalRate(c.text, mark, s.unit); err != nil {
			return s.at(c.line).Errorf("", "from %s to %s: %w", c.from, c.to, err)
		}
		s.add(c.pairDemand)
	}
	return nil
}
