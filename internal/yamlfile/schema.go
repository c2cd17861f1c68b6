package yamlfile

import (
	"encoding"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
)

type schema map[string]any

// Schema returns the JSON Schema of the files that decode into a value of v's type.
func Schema(title string, v any) []byte {
	s := schemaOf(reflect.TypeOf(v))
	s["$schema"], s["title"] = "http://json-schema.org/draft-07/schema#", title
	data, _ := json.MarshalIndent(s, "", " ") // it holds only maps, slices and scalars
	return append(data, '\n')
}

func schemaOf(t reflect.Type) schema {
	word := schema{"type": []string{"string", "number"}}
	switch v := reflect.New(t).Interface().(type) {
	case Decoder:
		var shapes []schema
		for _, shape := range v.Shapes() {
			shapes = append(shapes, schemaOf(reflect.TypeOf(shape)))
		}
		return schema{"anyOf": shapes}
	case *time.Duration:
		return word
	case encoding.TextUnmarshaler:
		if names := choices(t); names != nil {
			return schema{"enum": names}
		}
		return word
	}
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.Pointer:
		return schemaOf(t.Elem())
	case t.Kind() == reflect.Struct:
		return structSchema(layoutOf(t))
	case t.Kind() == reflect.Slice:
		item := schemaOf(t.Elem())
		if item["type"] == "object" {
			return schema{"type": "array", "items": item}
		}
		return schema{"anyOf": []schema{{"type": "array", "items": item}, item}}
	case t.Kind() == reflect.Map:
		return schema{"type": "object", "additionalProperties": schemaOf(t.Elem())}
	case t.Kind() == reflect.Bool:
		return schema{"type": "boolean"}
	case zero.CanUint():
		return schema{"type": "integer", "minimum": 0, "maximum": uint64(math.MaxUint64) >> (64 - t.Bits())}
	case zero.CanInt():
		return schema{"type": "integer"}
	case zero.CanFloat():
		return schema{"type": "number"}
	}
	return word
}

// choices lists the values of a small enumeration, whose text reads back as itself.
func choices(t reflect.Type) []any {
	if t.Kind() != reflect.Uint8 {
		return nil
	}
	var names []any
	for i := range uint64(math.MaxUint8) {
		v, back := reflect.New(t).Elem(), reflect.New(t).Elem()
		v.SetUint(i)
		if name := fmt.Sprint(v); setScalar(back, name) == nil && back.Uint() == i {
			names = append(names, name)
			if number, err := strconv.Atoi(name); err == nil {
				names = append(names, number)
			}
		}
	}
	return names
}

var british = strings.NewReplacer("color", "colour", "neighbor", "neighbour")

func structSchema(l *layout) schema {
	properties := schema{}
	s := schema{
		"type": "object", "properties": properties, "additionalProperties": false,
		"patternProperties": schema{`^(x-|\.|\$schema$)`: true},
	}
	var required []schema
	for _, f := range l.fields {
		var either []schema
		for _, key := range []string{f.key, british.Replace(f.key), f.alias} {
			if key != "" && properties[key] == nil {
				properties[key] = schemaOf(f.typ)
				either = append(either, schema{"required": []string{key}})
			}
		}
		if f.required {
			required = append(required, schema{"anyOf": either})
		}
	}
	if required != nil {
		s["allOf"] = required
	}
	return s
}
