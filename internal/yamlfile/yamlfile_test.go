package yamlfile

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"pgregory.net/rapid"
)

type timers struct {
	Hold time.Duration `yaml:"hold"`
}

type item struct {
	Name  string     `yaml:"name,required"`
	Color uint16     `yaml:"color"`
	Addr  netip.Addr `yaml:"addr"`
	Tags  []string   `yaml:"tags"`
	On    *bool      `yaml:"on"`
}

type document struct {
	timers
	Items   []item            `yaml:"items"`
	Weights map[string]uint32 `yaml:"weights"`
}

const clean = "hold: 2s\nitems:\n  - {name: Zürich, color: 10, tags: [a]}\n  - {name: B, color: 10, addr: 192.0.2.1, on: false}\n"

func encoded(e encoding.Encoding) string {
	s, _ := e.NewEncoder().String(clean)
	return s
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := document{timers{2 * time.Second}, []item{
		{Name: "Zürich", Color: 10, Tags: []string{"a"}},
		{Name: "B", Color: 10, Addr: netip.MustParseAddr("192.0.2.1"), On: new(false)},
	}, nil}
	swap := func(from, to string) string { return strings.ReplaceAll(clean, from, to) }
	for name, text := range map[string]string{
		"clean":                 clean,
		"BOM":                   "\ufeff" + clean,
		"UTF-16LE":              encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE, no BOM":      encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":                encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"CRLF":                  swap("\n", "\r\n"),
		"CR":                    swap("\n", "\r"),
		"code page comment":     "# caf\xe9\n" + clean,
		"markers":               "# top\n%YAML 1.2\n---\n" + clean + "...\n",
		"documents":             "---\n---\n# none\n---\n" + swap("  - {name: B", "---\nhold: 2s\nitems:\n  - {name: B") + "---\n",
		"merge":                 "common: &c {color: 10, name: X}\n" + swap("color: 10", "<<: *c"),
		"merge list":            "x-a: &a {color: 10}\nx-b: &b {color: 11}\n" + swap("color: 10", "<<: [*a, *b]"),
		"alias":                 strings.Replace(swap("color: 10", "color: *c"), "*c", "&c 10", 1),
		"code fence":            "\n```yaml\n" + clean + "```\n",
		"entries commented out": clean + "weights:\n  # a: 1\n",
		"JSON with slashes":     "// top\n" + `{"hold":"2s","items":[{"name":"Zürich","color":10,"tags":["a"]},` + "\n\t// next\n" + `{"name":"B","color":10,"addr":"192.0.2.1","on":false}]}`,
		"colour":                swap("color", "colour"),
		"single for list":       swap("[a]", "a"),
		"leading zero":          swap("10", "010"),
		"quoted number":         swap("10", `"10"`),
		"float":                 swap("10", "1e1"),
		"no":                    swap("false", "No"),
		"spaced time":           swap("2s", "2 s"),
		"decomposed":            swap("ü", "u\u0308"),
		"trailing comma":        swap("[a]", "[a,]"),
		"JSON with a comment":   `{"hold":"2s","items":[{"name":"Zürich","color":10,"tags":["a"]},{"name":"B","color" :10,"addr":"192.0.2.1","on":false}]} # c`,
		"JSON":                  "{\n\t\"$schema\":\"x\",\"hold\":\"2s\",\"items\":[{\"name\":\"Z\\u00fcrich\",\"color\":10,\"tags\":[\"a\"]},\n\t{\"name\":\"B\",\"color\":10.0,\"addr\":\"192.0.2.1\",\"on\":false,\"tags\":null}]}",
	} {
		var got document
		if err := Decode("f", []byte(text), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestNamesStayAsWritten(t *testing.T) {
	for _, name := range []string{"no", "NO", "1", "01", "1.10", "0x1F", "1e3", "true", "null", ".inf", "2001-01-01", "1_0", "2001:db8::1", "::1", "127.0.0.1:80", "xe-0/0/0:1"} {
		for _, form := range []string{"items: [{name: %[1]s, tags: [%[1]s]}]\nweights: {%[1]s: 1}", "items:\n- name: %[1]s\n  tags:\n  - %[1]s\nweights:\n  %[1]s: 1"} {
			var got document
			want := document{Items: []item{{Name: name, Tags: []string{name}}}, Weights: map[string]uint32{name: 1}}
			if err := Decode("f", fmt.Appendf(nil, form, name), &got); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s: got %+v, %v", name, got, err)
			}
		}
	}
}

func TestErrors(t *testing.T) {
	for text, want := range map[string]string{
		"items:\n- name: A\n  colr: 1":              `f:3: items: unknown key "colr": did you mean "color"?`,
		"{\n\"items\": [\n{\"namee\": 1}]}":         `f:3: items: unknown key "namee": did you mean "name"?`,
		"zzzzzz: 1":                                 `f:1: unknown key "zzzzzz": the keys here are hold, items, weights`,
		"itms: &a []\nitems: *a":                    `f:1: unknown key "itms"`,
		"\nitems: [{color: 1}]":                     "f:2: name: is required",
		"items: [{name: A, color: 65536}]":          "f:1: color: 65536 is out of range: 0 to 65535",
		"items: [{name: A, color: 1.5}]":            `f:1: color: "1.5" is not a whole number`,
		"items: [{name: A, color: 1.000}]":          `"1.000" is not a whole number`,
		"items: [{name: A, color: 1, colour: 2}]":   "are the same key",
		"items: [{name: [A]}]":                      "name: expected a single value, found a list",
		"items:\n- name: A\n  color:\n":             "f:3: color: has no value",
		"```\nhold: 1s\nitms: []\n```":              `f:3: unknown key "itms"`,
		"hold: 5":                                   `f:1: hold: "5" is not a time`,
		"hold: 1s\nhold: 2s":                        `f:2: key "hold" is given twice, first on line 1`,
		"hold: 1s\n---\nhold: 2s":                   "f:3: hold: differs from the earlier document's value on line 1",
		"weights:\n  a:\n":                          `f:2: weights: "a" needs a value`,
		"items: *gone":                              "alias *gone has no anchor",
		"items: &self [*self]":                      "alias *self has no anchor",
		"hold: 1s\nitems: [{name: A}":               "f:2: not valid YAML or JSON",
		"items:\n\t- name: A":                       "indent with spaces",
		"hold: 1s\nitems: [{name: Z\xfcrich}] # hm": "f:2: byte 0xfc is not UTF-8",
	} {
		err := Decode("f", []byte(text), &document{})
		if _, ok := errors.AsType[*Error](err); !ok || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestAnEmptyFileIsNamed(t *testing.T) {
	if err := Decode("f", []byte("# nothing\n"), &item{}); fmt.Sprint(err) != "f: name: is required" {
		t.Error(err)
	}
}

func TestLimitsAreRefusedInLittleMemory(t *testing.T) {
	laughs, merges, wide, indented := "x-0: &a0 [a, a]\n", "x-0: &a0 {k: v}\n", &strings.Builder{}, &strings.Builder{}
	for i := 1; i < 60; i++ {
		laughs += fmt.Sprintf("x-%d: &a%d [*a%d, *a%[3]d]\n", i, i, i-1)
		merges += fmt.Sprintf("x-%d: &a%d {l: {<<: *a%d}, r: {<<: *a%[3]d}}\n", i, i, i-1)
		fmt.Fprintf(indented, "%*sk:\n", i, "")
	}
	for i := range MaxKeys + 1 {
		fmt.Fprintf(wide, "k%d: 1\n", i)
	}
	for name, c := range map[string]struct {
		text string
		want error
	}{
		"size":       {strings.Repeat(" ", MaxBytes+1), errTooLarge},
		"values":     {"[" + strings.Repeat("1,", MaxValues+1) + "1]", errTooMany},
		"closers":    {strings.Repeat("]", MaxValues+1), errTooMany},
		"quotes":     {strings.Repeat("'a' ", MaxValues), errTooMany},
		"aliases":    {laughs, errTooMany},
		"merges":     {merges, errTooMany},
		"brackets":   {strings.Repeat("[", 50_000), errTooDeep},
		"JSON":       {strings.Repeat("[", 5000) + strings.Repeat("]", 5000), errTooDeep},
		"dashes":     {strings.Repeat("- ", 50_000) + "a", errTooDeep},
		"indents":    {indented.String(), errTooDeep},
		"keys":       {wide.String(), errTooWide},
		"key length": {strings.Repeat("k", 100_000) + ": [" + strings.Repeat("1,", 10_000) + "]", errTooLong},
	} {
		data := []byte(c.text)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := Decode("f", data, &document{})
		runtime.ReadMemStats(&after)
		if used := (after.TotalAlloc - before.TotalAlloc) >> 20; !errors.Is(err, c.want) || used > 64 {
			t.Errorf("%s: got %v after allocating %d MiB, want %v", name, err, used, c.want)
		}
	}
}

func TestFormatReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.OneOf(rapid.String(), rapid.StringMatching(`[-0-9a:#'"\\{}\[\],&*!|>%@~.? ]{1,6}`), rapid.SampledFrom([]string{"null", "<<", "no"})).Draw(t, "name")
		if name = newScalar(nil, 0, name).text; name == "" {
			return
		}
		want := document{timers{time.Millisecond}, []item{{Name: name, Tags: []string{name, "b"}, On: new(false)}}, map[string]uint32{name: 0}}
		var got document
		if err := Decode("f", Format(want), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s read back as %+v, %v", Format(want), got, err)
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{clean, "a: &a [1]\n<<: *a\n---\n? b\n: !!str |\n  c\n", `{"items": [{"name": null}]}`, ": :", "- &a\n- !t"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if err := Decode("f", data, &document{}); err != nil && !errors.As(err, new(*Error)) {
			t.Errorf("%v has no position", err)
		}
	})
}

func TestAnErrorWithNoPositionStartsWithItsKey(t *testing.T) {
	if got := (At{}).Errorf("api", "is wrong").Error(); got != "api: is wrong" {
		t.Errorf("got %q", got)
	}
}
