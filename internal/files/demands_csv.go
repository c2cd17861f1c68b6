package files

import (
	"cmp"
	"encoding/csv"
	"errors"
	"io"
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
	totalName   = regexp.MustCompile(`^(?i:(grand |sub)?totals?|sum)\b`)
	declaredSep = regexp.MustCompile(`^"?(?i:sep)=(.)"?\n`)
)

// readCSV reads a list with a row for each demand, or a square with sources down and destinations across.
func (d *Demands) readCSV(text string, t *mpte.Topology) error {
	tried := delimiters
	if m := declaredSep.FindStringSubmatch(text); m != nil {
		tried, text = m[1], text[len(m[0])-1:]
	}
	for _, delimiter := range tried {
		s := &sheet{Demands: d, topology: t, delimiter: delimiter}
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
		if first := slices.IndexFunc(cells, filled); first >= 0 {
			line, _ := r.FieldPos(0)
			s.rows = append(s.rows, sheetRow{line, cells})
		}
	}
}

func filled(cell string) bool { return cell != "" }

func (s *sheet) isNode(cell string) bool {
	return s.topology.Node(mpte.NodeID(cell)) != nil || strings.ContainsAny(cell, ".:") && s.resolves(cell)
}

func (s *sheet) resolves(cell string) bool {
	_, err := s.topology.ResolveNode(mpte.NodeRef(cell))
	return err == nil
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
	case i+1 < len(s.rows) && first > 0 && slices.ContainsFunc(s.rows[i+1].cells[:min(first, len(s.rows[i+1].cells))], filled):
		return func() error { return s.readSquare(i) }
	}
	return nil
}

func (s *sheet) readHeaded(i int, columns [3][]int) error {
	header := s.rows[i]
	for role, name := range []string{"from", "to", "bandwidth"} {
		if len(columns[role]) != 1 {
			return s.at(header.line).Errorf("", "%d columns could be the %s: give just one the heading %q", len(columns[role]), name, name)
		}
	}
	if err := s.readUnit(sheetRow{header.line, []string{header.cells[columns[2][0]]}}); err != nil {
		return err
	}
	again := func(r sheetRow) bool { return slices.Equal(r.cells, header.cells) }
	return s.readList(slices.DeleteFunc(s.rows[i+1:], again), columns[0][0], columns[1][0], columns[2][0], len(header.cells))
}

// readUnit takes the unit of bare numbers from a title or a heading.
func (s *sheet) readUnit(rows ...sheetRow) error {
	for _, row := range rows {
		text := strings.Join(row.cells, " ")
		if m := unitInText.FindStringSubmatch(text); m != nil && m[2] != "" {
			return s.at(row.line).Errorf("", "%q could be bytes or bits: give rates in bit/s, as in Mbit/s", strings.TrimSpace(text))
		} else if m != nil {
			s.unit = m[1] + m[3] + m[4]
		}
	}
	return nil
}

// isAside reports whether a row is a total or a remark.
func (s *sheet) isAside(row sheetRow) bool {
	first := slices.IndexFunc(row.cells, filled)
	return !s.isNode(row.cells[first]) && (totalName.MatchString(row.cells[first]) || !slices.ContainsFunc(row.cells[first+1:], filled))
}

// checkWidth refuses a row that a stray delimiter has shifted.
func (s *sheet) checkWidth(row sheetRow, width int) error {
	if len(row.cells) > width && slices.ContainsFunc(row.cells[width:], filled) {
		return s.at(row.line).Errorf("", "it has %d cells, and the table has %d columns: quote any cell that holds %q", len(row.cells), width, s.delimiter)
	}
	return nil
}

func (s *sheet) node(line int, cell string) (mpte.NodeID, error) {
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

func (s *sheet) readSquare(i int) error {
	header, side := s.rows[i], slices.IndexFunc(s.rows[i+1].cells, filled)
	err := s.readUnit(sheetRow{header.line, header.cells[side : side+1]})
	destinations := make([]mpte.NodeID, len(header.cells))
	for c := side + 1; c < len(header.cells) && err == nil; c++ {
		if cell := header.cells[c]; s.isNode(cell) || cell != "" && !totalName.MatchString(cell) {
			destinations[c], err = s.node(header.line, cell)
		}
	}
	if err != nil {
		return err
	}
	for _, row := range s.rows[i+1:] {
		if s.isAside(row) || slices.Equal(row.cells, header.cells) {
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
