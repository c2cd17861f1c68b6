package guard_test

import (
	"os"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/guard"
	"github.com/mpte-sr/gobgp-mpte/internal/guard/guardtest"
	"github.com/mpte-sr/gobgp-mpte/internal/must"
	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
)

func TestAnAuthorityFileOverTheLimitIsRefused(t *testing.T) {
	path := guardtest.New(t).Stranger.CA
	_, err := guard.LoadAuthorities(path)
	must.Do(t, err)
	must.Do(t, os.Truncate(path, yamlfile.MaxBytes+1))
	if _, err := guard.LoadAuthorities(path); err == nil {
		t.Error("it was read")
	}
}
