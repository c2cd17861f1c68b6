package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var errTooLarge = fmt.Errorf("larger than the limit of %d MiB", MaxBytes>>20)

// ReadFile reads a file of at most MaxBytes.
func ReadFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, fileError(path, err)
	}
	defer f.Close()
	return Read(path, f)
}

// Read reads a stream of at most MaxBytes.
func Read(name string, r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxBytes+1))
	if err == nil && len(data) > MaxBytes {
		err = errTooLarge
	}
	if err != nil {
		return nil, fileError(name, err)
	}
	return data, nil
}

// Files joined with cat keep their byte-order marks; web pages add no-break spaces.
var tidy = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\ufeff", "", "\u200b", "", "\u00a0", " ", "\u202f", " ")

// Text returns data as UTF-8 with plain line ends and no byte-order mark.
// Outside comment lines a legacy code page is refused, since the bytes do not tell which it is.
func Text(name string, data []byte) (string, error) {
	if len(data) > MaxBytes {
		return "", fileError(name, errTooLarge)
	}
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", fileError(name, err)
		}
	}
	text := strings.TrimSuffix(tidy.Replace(string(data)), "\x1a")
	line, blank, comment := 1, true, false
	for i, r := range text {
		switch {
		case r == '\n':
			line, blank, comment = line+1, true, false
		case r == ' ' || r == '\t':
		case blank && r == '#':
			blank, comment = false, true
		case comment:
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], "\ufffd"):
			return "", &Error{File: name, Line: line, Err: fmt.Errorf("byte %#x is not UTF-8: save the file as UTF-8 or UTF-16", text[i])}
		case r < ' ':
			return "", &Error{File: name, Line: line, Err: errors.New("holds a control character: is this a text file?")}
		default:
			blank = false
		}
	}
	return text, nil
}

// wideEncoding detects UTF-16 and UTF-32 as YAML 1.2 section 5.2 does.
func wideEncoding(data []byte) encoding.Encoding {
	switch {
	case len(data) >= 4 && data[0] == 0 && data[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case len(data) >= 4 && data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case len(data) >= 2 && (data[0] == 0 || bytes.HasPrefix(data, []byte{0xfe, 0xff})):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case len(data) >= 2 && (data[1] == 0 || bytes.HasPrefix(data, []byte{0xff, 0xfe})):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}
