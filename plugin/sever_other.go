//go:build !unix

package plugin

import "errors"

func shutDown(map[connection]bool) error { return errors.ErrUnsupported }
