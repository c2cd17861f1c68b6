package server

import (
	"strings"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

// readPassword returns a file's text without its final line ending.
func readPassword(path string) (string, error) {
	data, err := yamlfile.ReadFile(path)
	return strings.TrimRight(string(data), "\r\n"), err
}
