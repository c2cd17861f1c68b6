package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
	"github.com/mpte-sr/gobgp-mpte/server"
)

func init() { register(groupTools, newBackupCommand, newRestoreCommand, newRetireCommand) }

// stateFlags name a state that is to be used directly, and not through the API.
type stateFlags struct{ state, config string }

func newStateFlags(cmd *cobra.Command) *stateFlags {
	f := &stateFlags{}
	cmd.Flags().StringVar(&f.state, "state", "", "use this `STATE` directly: a stopped controller's file, or etcd://HOST:PORT")
	cmd.Flags().StringVarP(&f.config, "config", "c", "", "use directly the state that a controller's configuration `FILE` names, with its credentials")
	return f
}

// load returns nil if neither flag is given.
func (f *stateFlags) load() (*server.ControllerConfig, error) {
	switch {
	case f.state != "" && f.config != "":
		return nil, badInput(errors.New("give only one of --state and --config"))
	case f.state != "":
		return &server.ControllerConfig{State: f.state}, nil
	case f.config == "":
		return nil, nil
	}
	config, err := server.LoadControllerConfig(f.config)
	if err != nil {
		return nil, badInput(err)
	}
	return &config, nil
}

func newBackupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "backup FILE|-",
		Short:   "Save the controller's state",
		Example: "  mpte backup mpte.backup\n  mpte backup mpte.backup --state /var/lib/mpte/mpte.db",
		Args:    operands("FILE"),
	}
	flags := newStateFlags(cmd)
	cmd.RunE = withAPI(func(cmd *cobra.Command, api apiClient, args []string) error {
		direct, err := flags.load()
		if err != nil {
			return err
		}
		var backup bytes.Buffer
		switch {
		case direct == nil:
			err = fetchBackup(cmd.Context(), api, &backup)
		case sameFile(direct.State, args[0]):
			err = badInput(errors.New("the backup would replace the state file: choose another name"))
		default:
			err = direct.BackupState(cmd.Context(), &backup)
		}
		if err != nil {
			return err
		}
		if args[0] == "-" {
			_, err := backup.WriteTo(cmd.OutOrStdout())
			return err
		}
		if err := replaceFile(args[0], backup.Bytes()); err != nil {
			return fmt.Errorf("writing %s: %w", args[0], err)
		}
		printLine(cmd.OutOrStdout(), "wrote %s to %s", counted(backup.Len(), "byte"), args[0])
		return nil
	})
	return cmd
}

func fetchBackup(ctx context.Context, api apiClient, into *bytes.Buffer) error {
	stream, err := api.Backup(ctx, &pb.BackupRequest{})
	if err != nil {
		return err
	}
	defer stream.Close()
	for stream.Receive() {
		into.Write(stream.Msg().GetChunk())
	}
	return stream.Err()
}

func sameFile(a, b string) bool {
	first, err1 := os.Stat(a)
	second, err2 := os.Stat(b)
	return err1 == nil && err2 == nil && os.SameFile(first, second)
}

// replaceFile leaves the old file whole unless the new one is.
func replaceFile(path string, data []byte) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return os.WriteFile(path, data, 0o600) // a rename would replace the device or link itself
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".mpte-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "restore FILE|-",
		Short:   "Load a backup into a controller that has no tunnels",
		Example: "  mpte restore mpte.backup\n  mpte restore mpte.backup --state /var/lib/mpte/mpte.db\n  mpte restore mpte.backup --config /etc/mpte/controller.yaml",
		Args:    operands("FILE"),
	}
	flags := newStateFlags(cmd)
	cmd.RunE = withAPI(func(cmd *cobra.Command, api apiClient, args []string) error {
		direct, err := flags.load()
		if err != nil {
			return err
		}
		var backup []byte
		if args[0] == "-" {
			backup, err = io.ReadAll(cmd.InOrStdin())
		} else {
			backup, err = os.ReadFile(args[0])
		}
		if err != nil {
			return badInput(err)
		}
		var tunnels int
		if direct != nil {
			tunnels, err = direct.RestoreState(cmd.Context(), bytes.NewReader(backup))
		} else {
			var resp *pb.RestoreResponse
			resp, err = api.Restore(cmd.Context(), &pb.RestoreRequest{Backup: backup})
			tunnels = int(resp.GetTunnels())
		}
		if err == nil {
			printLine(cmd.OutOrStdout(), "restored %s", counted(tunnels, "tunnel"))
		}
		return err
	})
	return cmd
}
