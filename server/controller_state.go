package server

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"strings"

	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	"github.com/mpte-sr/gobgp-mpte/server/internal/store"
)

func (c *ControllerConfig) shared() bool { return strings.HasPrefix(c.State, etcdScheme) }

// openState opens the state for one user alone.
func (c *ControllerConfig) openState(ctx context.Context) (store.Store, error) {
	switch {
	case c.State == MemoryState:
		return store.NewMemory(store.State{}), nil
	case c.shared():
		return c.openEtcd(ctx)
	}
	return store.OpenBolt(c.State)
}

func (c *ControllerConfig) openEtcd(ctx context.Context) (*store.Etcd, error) {
	config, err := c.etcdConfig()
	if err != nil {
		return nil, err
	}
	return store.OpenEtcd(ctx, config)
}

// BackupState writes a backup of the state, which it does not change. A state file must not be in use.
func (c *ControllerConfig) BackupState(ctx context.Context, w io.Writer) error {
	state, err := c.readState(ctx)
	if err != nil {
		return err
	}
	data, err := state.Backup()
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	return err
}

func (c *ControllerConfig) readState(ctx context.Context) (store.State, error) {
	if !c.shared() {
		return store.ReadBolt(c.State)
	}
	s, err := c.openEtcd(ctx)
	if err != nil {
		return store.State{}, err
	}
	defer s.Close()
	return s.Load(ctx)
}

// RestoreState loads a backup into a state that holds no tunnel and has no running
// controller. One started on it advertises exactly what the backup held.
func (c *ControllerConfig) RestoreState(ctx context.Context, r io.Reader) (tunnels int, err error) {
	if c.State == MemoryState {
		return 0, errors.New("a state in memory can be restored only through the API")
	}
	data, err := io.ReadAll(r)
	if err != nil {
		return 0, err
	}
	state, err := store.ReadBackup(data)
	if err != nil {
		return 0, err
	}
	s, err := c.openState(ctx)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(store.Restore(ctx, s, state), s.Close()); err != nil {
		return 0, err
	}
	return len(rollout.New(rollout.DefaultConfig(), state.Snapshot).Tunnels()), nil
}

// RetireController has the controllers on an etcd forget one that is gone for good.
func (c *ControllerConfig) RetireController(ctx context.Context, routerID netip.Addr) error {
	if !c.shared() {
		return errors.New("only a state in etcd has several controllers")
	}
	s, err := c.openEtcd(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	return s.Retire(ctx, routerID)
}
