//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/mpte-sr/gobgp-mpte/internal/netnstest"
)

// guest is the guest's init. It does not return.
func guest() {
	status := 0
	if err := runTest(); err != nil {
		fmt.Println("vmexec:", err)
		status = 1
	}
	fmt.Printf("\n%s%d\n", exitMarker, status)
	_ = unix.IoctlSetInt(unix.Stdout, unix.TCSBRK, 1) // drains the console
	panic(unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF))
}

func runTest() error {
	for dir, kind := range map[string]string{"/proc": "proc", "/sys": "sysfs", "/dev": "devtmpfs", "/run": "tmpfs", "/tmp": "tmpfs"} {
		if err := os.MkdirAll(dir, 0o755); err != nil {
			return err
		}
		if err := unix.Mount(kind, dir, kind, 0, ""); err != nil {
			return fmt.Errorf("mounting %s: %w", dir, err)
		}
	}
	for _, m := range modules {
		image, err := os.ReadFile(filepath.Join(modulesPath, filepath.Base(m)))
		if err == nil {
			err = unix.InitModule(image, "")
		}
		if err != nil {
			return fmt.Errorf("loading %s: %w", m, err)
		}
	}
	encoded, err := os.ReadFile(argsPath)
	if err != nil {
		return err
	}
	var args []string
	if err := json.Unmarshal(encoded, &args); err != nil {
		return err
	}
	test := exec.Command(testPath, args...)
	test.Env = []string{"PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/tmp", netnstest.GuestVariable + "=1"}
	test.Stdout, test.Stderr = os.Stdout, os.Stdout
	return test.Run()
}
