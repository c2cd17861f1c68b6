package yamlfile

import (
	"bytes"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Encoder is a type that is written as another value.
type Encoder interface{ Encoded() any }

// Format writes a struct as YAML that Decode reads back, with one line for each
// entry of a list. It leaves out fields that are zero.
func Format(v any) []byte {
	var b bytes.Buffer
	root := reflect.ValueOf(v)
	for _, f := range layoutOf(root.Type()).fields {
		switch value := root.FieldByIndex(f.index); {
		case value.IsZero():
		case value.Kind() == reflect.Slice && value.Len() > 0:
			fmt.Fprintf(&b, "%s:\n", f.key)
			for i := range value.Len() {
				fmt.Fprintf(&b, "  - %s\n", flow(value.Index(i)))
			}
		default:
			fmt.Fprintf(&b, "%s: %s\n", f.key, flow(value))
		}
	}
	return b.Bytes()
}

func flow(v reflect.Value) string {
	switch value := v.Interface().(type) {
	case Encoder:
		return flow(reflect.ValueOf(value.Encoded()))
	case fmt.Stringer:
		return Quote(value.String())
	}
	var parts []string
	switch v.Kind() {
	case reflect.Pointer:
		return flow(v.Elem())
	case reflect.String:
		return Quote(v.String())
	case reflect.Slice:
		for i := range v.Len() {
			parts = append(parts, flow(v.Index(i)))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case reflect.Map:
		for key, value := range v.Seq2() {
			parts = append(parts, flow(key)+": "+flow(value))
		}
		slices.Sort(parts)
	case reflect.Struct:
		for _, f := range layoutOf(v.Type()).fields {
			if value := v.FieldByIndex(f.index); !value.IsZero() {
				parts = append(parts, f.key+": "+flow(value))
			}
		}
	default:
		return fmt.Sprint(v)
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

var (
	plainText = regexp.MustCompile(`^[\pL\d][\pL\d_./%-]*$`)
	// otherType is what some YAML reader takes for a number, date, boolean or null.
	otherType = regexp.MustCompile(`(?i)^(null|true|false|yes|no|on|off|y|n|0[xob][\da-f_]+|[\d_]*\.?[\d_]*(e-?\d+)?|\d{4}-\d\d?-\d\d?)$`)
)

// Quote returns s as a YAML scalar that every reader takes for that text.
func Quote(s string) string {
	if plainText.MatchString(s) && !otherType.MatchString(s) {
		return s
	}
	return strconv.Quote(strings.ToValidUTF8(s, "\ufffd"))
}
