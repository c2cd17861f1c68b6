package yamlfile

import (
	"encoding"
	"fmt"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/suggest"
)

// isAbsent reports whether n is null. Where one name is expected, the word null is that name.
func (n *Node) isAbsent(t reflect.Type) bool {
	return n.null && (t.Kind() != reflect.String || n.text == "" || n.text == "~")
}

func (n *Node) decode(v reflect.Value) error {
	if n.isAbsent(v.Type()) {
		return nil
	}
	if v.Kind() == reflect.Pointer {
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		return n.decode(v.Elem())
	}
	into := v.Addr().Interface()
	if custom, ok := into.(Decoder); ok {
		return n.located("", custom.DecodeNode(n))
	}
	if _, isText := into.(encoding.TextUnmarshaler); !isText {
		switch v.Kind() {
		case reflect.Struct:
			return n.decodeStruct(v)
		case reflect.Slice:
			return n.decodeList(v)
		case reflect.Map:
			return n.decodeMap(v)
		}
	}
	if n.kind != scalar {
		return n.errorf("expected %s, found %s", scalar, n.kind)
	}
	return n.located("", setScalar(v, n.text))
}

func (n *Node) decodeStruct(v reflect.Value) error {
	l := layoutOf(v.Type())
	if n.kind != mapping {
		return n.errorf("expected %s (%s), found %s", mapping, strings.Join(l.keys(), ", "), n.kind)
	}
	for _, index := range l.ats {
		v.FieldByIndex(index).Set(reflect.ValueOf(At{n, l}))
	}
	given := make([]*Node, len(l.fields))
	for _, p := range n.pairs {
		i, known := l.byKey[canonical(p.key.text)]
		switch {
		case !known && isAside(p, l):
			continue
		case !known:
			return unknownKey(p.key, l.keys())
		case given[i] != nil:
			return p.key.errorf("%q and %q are the same key: keep one", given[i].text, p.key.text)
		case p.value.null && p.value.text == "" && !isCollection(l.fields[i].typ):
			// A template's unset variable leaves this, and the default could pass unnoticed.
			return At{n, l}.Errorf(p.key.text, "has no value: give one, or leave the key out")
		}
		if err := p.value.decode(v.FieldByIndex(l.fields[i].index)); err != nil {
			return p.key.located(p.key.text, err)
		}
		if !p.value.isAbsent(l.fields[i].typ) {
			given[i] = p.key
		}
	}
	for i, f := range l.fields {
		if f.required && given[i] == nil {
			return At{n, l}.Errorf(f.key, "is required")
		}
	}
	return nil
}

// isCollection reports whether t holds entries or keys, all of which a file may have commented out.
func isCollection(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t.Kind() == reflect.Slice || t.Kind() == reflect.Map || t.Kind() == reflect.Struct && len(layoutOf(t).fields) > 0
}

// isAside reports whether p is there for an editor, or only to hold anchors.
func isAside(p pair, l *layout) bool {
	key := p.key.text
	return key == "$schema" || strings.HasPrefix(key, "x-") || strings.HasPrefix(key, ".") ||
		p.key.template && suggest.Nearest(key, l.keys()) == ""
}

func unknownKey(key *Node, known []string) error {
	e := &Error{File: *key.file, Line: key.line}
	if nearest := suggest.Nearest(key.text, known); nearest != "" {
		e.Err = fmt.Errorf("unknown key %q: did you mean %q?", key.text, nearest)
	} else {
		e.Err = fmt.Errorf("unknown key %.80q: the keys here are %s", key.text, strings.Join(known, ", "))
	}
	return e
}

func (n *Node) decodeList(v reflect.Value) error {
	items := n.items
	if n.kind != list {
		items = []*Node{n}
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		if item.isAbsent(v.Type().Elem()) {
			return item.errorf("the list has an empty entry")
		}
		if err := item.decode(v.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) decodeMap(v reflect.Value) error {
	if n.kind != mapping {
		return n.errorf("expected %s, found %s", mapping, n.kind)
	}
	if v.IsNil() {
		v.Set(reflect.MakeMapWithSize(v.Type(), len(n.pairs)))
	}
	for _, p := range n.pairs {
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		if p.value.null && (value.CanUint() || value.CanFloat()) {
			return p.key.errorf("%q needs a value", p.key.text)
		}
		if err := p.key.decode(key); err != nil {
			return err
		}
		if err := p.value.decode(value); err != nil {
			return err
		}
		v.SetMapIndex(key, value)
	}
	return nil
}

func setScalar(v reflect.Value, text string) error {
	switch into := v.Addr().Interface().(type) {
	case *time.Duration:
		d, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
		if err != nil || d < 0 {
			return fmt.Errorf("%q is not a time: write a number and a unit, such as 500us, 2ms, 30s or 1h", text)
		}
		*into = d
		return nil
	case *netip.Addr:
		if into.UnmarshalText([]byte(text)) != nil {
			return fmt.Errorf("%q is not an IP address", text)
		}
		return nil
	case *netip.Prefix:
		if addr, err := netip.ParseAddr(text); err == nil {
			*into = netip.PrefixFrom(addr, addr.BitLen())
		} else if into.UnmarshalText([]byte(text)) != nil {
			return fmt.Errorf("%q is not a prefix, such as 192.0.2.0/24", text)
		}
		return nil
	case encoding.TextUnmarshaler:
		return into.UnmarshalText([]byte(text))
	}
	switch v.Kind() {
	case reflect.String:
		v.SetString(text)
	case reflect.Bool:
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			v.SetBool(true)
		case "false", "no", "off":
			v.SetBool(false)
		default:
			return fmt.Errorf("%q is not true or false", text)
		}
	case reflect.Float32, reflect.Float64:
		f, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
			return fmt.Errorf("%q is not a number", text)
		}
		v.SetFloat(f)
	default:
		return setInteger(v, text)
	}
	return nil
}

func setInteger(v reflect.Value, text string) error {
	if !v.CanInt() && !v.CanUint() {
		panic("yamlfile: cannot decode into " + v.Type().String())
	}
	i, ok := parseInteger(text)
	switch {
	case !ok:
		return fmt.Errorf("%q is not a whole number", text)
	case v.CanUint() && i.IsUint64() && !v.OverflowUint(i.Uint64()):
		v.SetUint(i.Uint64())
	case v.CanInt() && i.IsInt64() && !v.OverflowInt(i.Int64()):
		v.SetInt(i.Int64())
	case v.CanUint():
		return fmt.Errorf("%s is out of range: 0 to %d", text, uint64(math.MaxUint64)>>(64-v.Type().Bits()))
	default:
		return fmt.Errorf("%s is out of range", text)
	}
	return nil
}

// parseInteger reads 010 as ten, and takes 0x10, 1_000, 10.0 and 1e3. It refuses
// 1.000, which is a thousand in much of the world.
func parseInteger(text string) (*big.Int, bool) {
	text = strings.ToLower(strings.ReplaceAll(text, "_", ""))
	if len(text) > 40 || strings.HasSuffix(text, ".000") {
		return nil, false
	}
	if hex, ok := strings.CutPrefix(text, "0x"); ok {
		return new(big.Int).SetString(hex, 16)
	}
	if i, ok := new(big.Int).SetString(text, 10); ok {
		return i, true
	}
	f, err := strconv.ParseFloat(text, 64)
	if err != nil || f != math.Trunc(f) || math.Abs(f) > 1<<53 {
		return nil, false
	}
	return big.NewInt(int64(f)), true
}
