package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

type choiceFlag struct {
	value   string
	choices []string
}

func (f *choiceFlag) String() string { return f.value }
func (f *choiceFlag) Type() string   { return "FORMAT" }

func (f *choiceFlag) Set(value string) error {
	if f.value = strings.ToLower(value); !slices.Contains(f.choices, f.value) {
		return fmt.Errorf("choose one of %s", strings.Join(f.choices, ", "))
	}
	return nil
}

// outputFlag adds -o. The first format is the default.
func outputFlag(cmd *cobra.Command, formats ...string) *string {
	f := &choiceFlag{formats[0], formats}
	cmd.Flags().VarP(f, "output", "o", strings.Join(formats, ", "))
	_ = cmd.RegisterFlagCompletionFunc("output", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return &f.value
}

// printData prints v as "json" or "yaml".
func printData(w io.Writer, format string, v any) error {
	if format != "yaml" {
		return printJSON(w, v)
	}
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	d := json.NewDecoder(bytes.NewReader(data))
	d.UseNumber()
	text, _ := yamlOf(d)
	_, err = fmt.Fprintln(w, text)
	return err
}

func printJSON(w io.Writer, v any) error {
	data, err := json.MarshalIndent(v, "", "  ")
	if err != nil {
		return err
	}
	// JSON lets through the C1 and bidirectional controls, which terminals obey.
	out := bufio.NewWriter(w) // it keeps the first error for Flush
	for data = append(data, '\n'); ; {
		i := slices.IndexFunc(data, func(b byte) bool { return b > '~' })
		if i < 0 {
			_, _ = out.Write(data)
			return out.Flush()
		}
		r, size := utf8.DecodeRune(data[i:])
		if strconv.IsGraphic(r) {
			_, _ = out.Write(data[:i+size])
		} else {
			_, _ = out.Write(data[:i])
			for _, unit := range utf16.AppendRune(nil, r) {
				fmt.Fprintf(out, `\u%04x`, unit)
			}
		}
		data = data[i+size:]
	}
}

// yamlOf converts the next value of valid JSON, and reports whether it needs lines of its own.
func yamlOf(d *json.Decoder) (text string, block bool) {
	token, _ := d.Token()
	open, nested := token.(json.Delim)
	if s, ok := token.(string); ok {
		return yamlfile.Quote(s), false
	} else if token == nil {
		return "null", false
	} else if !nested {
		return fmt.Sprint(token), false
	}
	var parts []string
	for d.More() {
		part, isBlock := yamlOf(d)
		if open == '{' {
			value, below := yamlOf(d)
			if part += ": "; below {
				part = strings.TrimSuffix(part, " ") + "\n"
			}
			part, isBlock = strings.ReplaceAll(part+value, "\n", "\n  "), true
		}
		parts, block = append(parts, part), block || isBlock
	}
	closing, _ := d.Token()
	if !block {
		return fmt.Sprint(open) + strings.Join(parts, ", ") + fmt.Sprint(closing), false
	}
	if open == '[' {
		for i, part := range parts {
			parts[i] = "- " + strings.ReplaceAll(part, "\n", "\n  ")
		}
	}
	return strings.Join(parts, "\n"), true
}

// messageView is a protobuf message as JSON with the API's field names. Unlike
// in protojson, 64-bit integers are numbers; zeros and empty lists are printed.
type messageView struct{ proto.Message }

func messageViews[M proto.Message](messages []M) []messageView {
	views := make([]messageView, len(messages))
	for i, m := range messages {
		views[i] = messageView{m}
	}
	return views
}

func (v messageView) MarshalJSON() ([]byte, error) {
	m := v.ProtoReflect()
	if m.Descriptor().ParentFile().Package() == "google.protobuf" {
		return protojson.Marshal(v.Message)
	}
	var members [][]byte
	for fields, i := m.Descriptor().Fields(), 0; i < fields.Len(); i++ {
		f := fields.Get(i)
		if !m.Has(f) && !f.IsList() && (f.Message() != nil || f.Kind() == protoreflect.StringKind) {
			continue
		}
		value, err := json.Marshal(plainValue(m.Get(f)))
		if err != nil {
			return nil, err
		}
		members = append(members, fmt.Appendf(nil, "%q:%s", f.JSONName(), value))
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(members, []byte(","))), nil
}

func plainValue(v protoreflect.Value) any {
	switch value := v.Interface().(type) {
	case protoreflect.Message:
		return messageView{value.Interface()}
	case protoreflect.List:
		items := make([]any, value.Len())
		for i := range items {
			items[i] = plainValue(value.Get(i))
		}
		return items
	case protoreflect.Map:
		members := map[string]any{}
		for key, member := range value.Range {
			members[key.String()] = plainValue(member)
		}
		return members
	default:
		return value
	}
}
